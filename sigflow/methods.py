"""Methods, as objects that carry their own options, and the parts for writing your own.

In the formulas, f is the smooth part of the objective, and g and h are the parts that are known by
their prox. L is a Lipschitz constant of ∇f. γ, λ and τ are step sizes, unless an entry says
otherwise, and η is the relaxation. `Vector` and `Matrix` annotate the float64 arrays of a kernel.
"""

from sigflow.solving.methods import *
