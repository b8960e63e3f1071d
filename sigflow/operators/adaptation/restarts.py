"""Halpern's anchor, with restarts: z ← α N z + (1 − α) z₀, where α = (k + 1)/(k + 2).

Each loop fuses that line into its own pass over z. What happens at a check is here, and follows
PDLP (Applegate et al., 2021): whether to restart, and what to learn from the way travelled.
"""

import math

from sigflow._jit import Vector
from sigflow.operators.base import Estimate

_SUFFICIENT = 0.2
_NECESSARY = 0.6
_LONGEST_SHARE = 0.2


class RestartRule:
    """Judges the fixed-point residual at each check."""

    def __init__(self) -> None:
        self.count = 0
        self._restarted_at = 0
        self._at_restart = self._previous = math.inf

    def is_due(self, residual: float, steps: int) -> bool:
        """Whether the residual has fallen far, or has fallen and turned, or has had long enough."""
        is_rising, self._previous = residual > self._previous, residual
        return (
            residual <= _SUFFICIENT * self._at_restart
            or (residual <= _NECESSARY * self._at_restart and is_rising)
            or steps - self._restarted_at >= _LONGEST_SHARE * steps
        )

    def note_restart(self, residual: float, steps: int) -> None:
        self.count += 1
        self._restarted_at, self._at_restart, self._previous = steps, residual, math.inf


class Anchor:
    """The point of the last restart, and that of the `previous` check.

    A point is a primal vector that begins with x, and a dual one that ends with −y.
    """

    def __init__(self, primal: Vector, dual: Vector) -> None:
        self._origin = self.previous = primal, dual

    def moves(self, primal: Vector, dual: Vector) -> tuple[Vector, Vector]:
        """The way from the last restart to this point."""
        return primal - self._origin[0], dual - self._origin[1]

    def directions(self, primal: Vector, dual: Vector) -> tuple[list[Vector], list[Vector]]:
        """The drift of x and of y, which tends to a certificate if there is no fixed point."""
        earlier = self.previous, self._origin
        return [primal - then for then, _ in earlier], [then - dual for _, then in earlier]

    def estimate(self, x: Vector, y: Vector, primal: Vector, dual: Vector) -> Estimate:
        """The answer (x, y), with the drift that has led to this point."""
        rays, proofs = self.directions(primal, dual)
        first = len(dual) - len(y)
        return Estimate(x, y, [each[: len(x)] for each in rays], [each[first:] for each in proofs])


def rebalanced(balance: float, primal: float, dual: float, first: float, leeway: float) -> float:
    """The primal weight, moved halfway in the logarithm to the ratio of two moves' lengths.

    It stays within a factor `leeway` of its `first` value.
    """
    if not (0 < primal < math.inf and 0 < dual < math.inf):
        return balance
    return min(max(math.sqrt(balance * dual / primal), first / leeway), first * leeway)
