"""The weighted projection on the graph of a matrix, which is all that a G block computes."""

from abc import abstractmethod
from typing import ClassVar, Self

from sigflow._jit import Record, Vector, kernel


class Projector(Record):
    """Finds u = (x, B x) that minimises ½ xᵀP x + ½ Σ wᵢ (uᵢ − rᵢ)², for port weights w.

    Vectors list B's columns and then its rows. The reflection 2 u − r is the G block, up to the
    outputs' sign. One projector serves one thread at a time. A subclass solves systems with

        K = [[P + W_x, Bᵀ], [B, −W_z⁻¹]],

    which is quasi-definite, so dependent rows do no harm.
    """

    name: ClassVar[str]
    direct: ClassVar[bool] = True  # whether it copes with weights of any range

    columns: int
    weights: Vector
    # Estimates in operations, so that nothing has to adapt to the clock.
    factor_cost: float
    solve_cost: float
    factorizations: int

    def set_weights(self, weights: Vector) -> None:
        """Take a copy of new weights, and factor again."""
        self.weights = weights.copy()
        self.factor(self.weights)

    @abstractmethod
    def twin(self) -> Self:
        """A projector for another thread. It shares the factor, until weights are set again."""

    @abstractmethod
    def factor(self, weights: Vector) -> bool:
        """Get ready to `solve`. False if rounding spoilt a pivot. A kernel, if `direct`."""

    @abstractmethod
    def solve(self, rhs: Vector) -> None:
        """Kernel: overwrite the right side with K⁻¹ times it."""

    @kernel
    def project(self, r: Vector, u: Vector) -> None:
        """Write the projection of r into u."""
        weights = self.weights
        for j in range(len(r)):
            u[j] = weights[j] * r[j] if j < self.columns else r[j]
        self.solve(u)
        for i in range(self.columns, len(r)):
            u[i] = r[i] + u[i] / weights[i]
