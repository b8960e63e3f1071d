"""Matrix impedances for self-dual cones: the scaling of Nesterov and Todd.

Given u and v inside a cone, the impedance is the H = WᵀW that takes u to v and keeps the cone.
Seen through W the two are one point, λ = W u = W⁻ᵀv. Each class serves many cones, and has:

| Member | Meaning |
|---|---|
| `centre` | The identity e of the cones' Jordan product ∘ |
| `point` | λ |
| `match(u, v)` | Find W and λ. False if u or v is not inside |
| `centring(target, du, dv, out)` | out solves λ ∘ (λ + out) = target e − du ∘ dv |
| `extremes(change)` | The least and greatest eigenvalue of a change, relative to λ |
"""

from sigflow.operators.tuned.interior.cones.impedances.orthant import OrthantImpedance
from sigflow.operators.tuned.interior.cones.impedances.second_order import SecondOrderImpedance
from sigflow.operators.tuned.interior.cones.impedances.semidefinite import SemidefiniteImpedance

Impedance = OrthantImpedance | SecondOrderImpedance | SemidefiniteImpedance

__all__ = ["Impedance", "OrthantImpedance", "SecondOrderImpedance", "SemidefiniteImpedance"]
