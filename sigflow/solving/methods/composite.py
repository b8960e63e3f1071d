"""Methods for a `Composite`. All but `WorkingSet` take the options of `CoordinateMethod`."""

from dataclasses import dataclass

from sigflow._inputs import InputError
from sigflow.operators.base import Operator
from sigflow.operators.coordinates import CoordinateOperator
from sigflow.operators.splittings import (
    backward_forward,
    forward_backward,
    gradient,
    jacobi,
    peaceman_rachford,
    proximal_point,
    three_operator,
)
from sigflow.operators.splittings.parts.composite import refuse_outer
from sigflow.operators.working_set.multipliers import Multipliers
from sigflow.operators.working_set.newton import WorkingSetNewton
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite
from sigflow.runtime.base import Lockstep, Runtime
from sigflow.solving.methods.base import Method, Resources
from sigflow.solving.methods.coordinate import CoordinateMethod

__all__ = [
    "BackwardForward",
    "ForwardBackward",
    "Gradient",
    "Jacobi",
    "PeacemanRachford",
    "ProximalPoint",
    "ThreeOperator",
    "WorkingSet",
]


def _composite(method: Method, problem: Problem, *, takes_outer: bool) -> Composite:
    if not isinstance(problem, Composite):
        raise InputError(f"{method.name} takes a Composite, not a {type(problem).__name__}")
    if not takes_outer:
        refuse_outer(method.name, problem)
    return problem


class ProximalPoint(CoordinateMethod):
    """x ← prox(x), for a penalty alone, or for a quadratic objective such as least squares."""

    name = "proximal-point"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return proximal_point.proximal_point(_composite(self, problem, takes_outer=False))


class Gradient(CoordinateMethod):
    """x ← x − γ (∇f(x) + ∇g(x)), where the penalty g is smooth too, or absent."""

    name = "gradient"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return gradient.Gradient(_composite(self, problem, takes_outer=False))


class ForwardBackward(CoordinateMethod):
    """x ← prox_g(x − γ ∇f(x)), with γ = 1/L for each block.

    >>> import sigflow as sf
    >>> method = sf.methods.ForwardBackward(runtime="simulated", staleness=1)
    >>> sf.solve(sf.models.lasso([[1, 0], [0, 1]], [3.0, 0.5], weight=1), method).x.round(4)
    array([2., 0.])
    """

    name = "forward-backward"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return forward_backward.ForwardBackward(_composite(self, problem, takes_outer=False))


class BackwardForward(CoordinateMethod):
    """x = prox_g(z), then z ← x − γ ∇f(x). Blocks may cut across a penalty such as a ball."""

    name = "backward-forward"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return backward_forward.BackwardForward(_composite(self, problem, takes_outer=False))


class PeacemanRachford(CoordinateMethod):
    """z ← (2 prox_h − I)(2 prox_g − I) z, damped by a relaxation of 0.9 unless one is given.

    With a smooth term or a matrix, g is every part at once and h is the linear relation.
    """

    name = "peaceman-rachford"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return peaceman_rachford.peaceman_rachford(_composite(self, problem, takes_outer=True))


class ThreeOperator(CoordinateMethod):
    """x = prox_g(z), then z ← z + prox_h(2 x − z − γ ∇f(x)) − x, for f(x) + g(x) + h(x)."""

    name = "three-operator"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return three_operator.ThreeOperator(_composite(self, problem, takes_outer=True))


class Jacobi(CoordinateMethod):
    """xᵢ ← xᵢ + (b − A x)ᵢ / Aᵢᵢ, for `models.linear_equations` with a dominant diagonal."""

    name = "jacobi"

    def operator(self, problem: Problem) -> CoordinateOperator:
        return jacobi.Jacobi(_composite(self, problem, takes_outer=True))


@dataclass(frozen=True)
class WorkingSet(Method):
    """Proximal Newton steps on the entries that matter, by extrapolated coordinate descent.

    It takes a loss or a quadratic with a penalty of ℓ1, squares or bounds, and with a square loss
    also A x = b. An iteration is one Newton step; `details["epochs"]` counts the passes within.
    """

    name = "working-set"

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        problem = _composite(self, problem, takes_outer=True)
        operator: Operator
        if problem.A.shape[0]:
            operator = Multipliers(problem, resources.seed)
        else:
            operator = WorkingSetNewton(problem.smooth, problem.penalty, resources.seed)
        return Lockstep(operator)
