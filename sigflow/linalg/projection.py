"""The weighted projection on the graph of a matrix, which is all that a G block computes."""

from abc import abstractmethod

from sigflow._jit import Record, Vector


class Projector(Record):
    """Finds u = (x, B x) that minimises ½ xᵀP x + ½ Σ wᵢ (uᵢ − rᵢ)², for port weights w.

    Vectors list B's columns and then its rows. The reflection 2 u − r is the G block, up to the
    outputs' sign. One projector serves one thread at a time.
    """

    weights: Vector
    # Estimates in floating-point operations, so that nothing has to adapt to the clock.
    factor_cost: float
    solve_cost: float

    @abstractmethod
    def set_weights(self, weights: Vector) -> None:
        """Take a copy of new weights, and factor again."""

    @abstractmethod
    def project(self, r: Vector, u: Vector) -> None:
        """Kernel: write the projection of r into u."""
