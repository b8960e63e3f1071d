"""When the impedances are retuned, given that each retuning costs a factorisation."""

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.projectors import Projector
from sigflow.operators.adaptation.impedances import Impedances

_SPACING = 80
_FIRST_STEPS = 40
_FREEZE_AFTER = 20  # retunings in a row with no progress


class Retuning:
    """Retuning has no proof of convergence, so it stops when it does no good."""

    def __init__(self, impedances: Impedances, *, quadratic: bool) -> None:
        self._impedances, self._quadratic = impedances, quadratic
        self._retuned_at = self._fruitless = 0
        self._least_error = np.inf

    def block_weights(self) -> Vector:
        """The projector's weights. Only a quadratic term makes them depend on the balance."""
        return (self._impedances.balance if self._quadratic else 1.0) * self._impedances.weights

    def note_error(self, error: float) -> None:
        if error < 0.9 * self._least_error:
            self._least_error, self._fruitless = error, 0

    def follow(self, primal_move: Vector, dual_move: Vector, steps: int, block: Projector) -> bool:
        """Adjust the impedances at a restart. True if the block must now be factored again."""
        waited = steps - self._retuned_at
        pays = waited * block.solve_cost >= block.factor_cost
        is_due = pays and waited >= max(_SPACING, steps / 10)
        if not self._quadratic or is_due or steps <= _FIRST_STEPS:
            self._impedances.rebalance(primal_move, dual_move)
        if is_due and block.direct and self._fruitless < _FREEZE_AFTER:
            self._impedances.retune(primal_move, dual_move)
            self._retuned_at, self._fruitless = steps, self._fruitless + 1
        return not np.array_equal(self.block_weights(), block.weights)
