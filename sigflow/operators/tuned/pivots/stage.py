"""Pivots for as long as they promise to end sooner than the interior-point steps would."""

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from sigflow.linalg.maps import SparseMatrix, as_stored
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.stage import Handover, Stage
from sigflow.problems.base import Assessment

if TYPE_CHECKING:
    from sigflow.operators.simplex.search import DualSearch

LEAST_RIVAL = 2e8  # a cheaper one is done before pivots could repay their set-up
_LIGHT = 40  # a rival that costs more factorisations than this has no dear factor to be spared
# Shares of the rival's cost. The pace is what a pivot for each row would cost. It is judged on all
# the pivots after the trial, and on the recent ones once there is doubt.
_TRIAL, _DOUBT, _PATIENCE = 0.02, 0.08, 0.3
_HOPELESS_PACE, _SLOW_PACE = 0.5, 0.2
_LARGE = 1e9  # beyond this cost, a rival's operations are ever more of BLAS's quick ones
_SLICES = 20  # between checks


class Pivots(Stage):
    """An iteration is a slice of pivots. The next solve starts from the basis of the last."""

    is_exact = True
    _has_failed = False

    def suits(self) -> bool:
        form = self.workspace.form
        if not (self.workspace.tuning.tracing and form.quadratic is None and form.is_stored):
            return False
        ports, B = form.ports(), as_stored(form.B)
        is_linear = isinstance(ports, Box) and not ports.cost[B.columns :].any()
        return is_linear and isinstance(B, SparseMatrix) and not self._has_failed

    @functools.cached_property
    def _search(self) -> "DualSearch":
        from sigflow.operators.simplex.search import DualSearch

        space = self.workspace
        return DualSearch(as_stored(space.form.B).sparse(), np.sqrt(space.natural))

    def begin(self, handover: Handover) -> bool:
        self._rival, form = handover.rival(), self.workspace.form
        if not LEAST_RIVAL <= self._rival < math.inf:
            return False
        if self._rival > _LIGHT * self.workspace.block.factor_cost:
            return False
        ports: Any = form.ports()
        self._slices = self._search.slices(ports.cost, ports.lower, ports.upper)
        self._log, self._is_over = [(self._search.basis.work, 0)], False
        # A basis on the way is far from feasible, and would be a poor start for the next stage.
        self._found = handover.best or Estimate(np.zeros(form.shape[1]), np.zeros(form.shape[0]))
        return True

    def sweep(self, count: int) -> None:
        for _ in range(count):
            self._is_over = self._is_over or not self._goes_on()

    def _goes_on(self) -> bool:
        search = self._search
        try:
            next(self._slices)
        except StopIteration:
            if (proof := search.proof()) is not None:
                self._found = self._found._replace(y_directions=[proof])
            elif search.is_settled:
                self._found = Estimate(*search.corner()[:2])
            return False
        self._log.append((search.basis.work, search.state.steps))
        return self._is_promising()

    def _is_promising(self) -> bool:
        log, rows = self._log, self.workspace.form.shape[0]
        (work, steps), (recent_work, recent_steps) = np.subtract(
            log[-1], [log[0], log[2 * len(log) // 3 - 1]]
        )
        if work > _TRIAL * self._rival and work * rows > _HOPELESS_PACE * self._rival * steps:
            return False
        rival = self._rival * min(1.0, _LARGE / self._rival) ** 0.25
        is_slow = work > _DOUBT * rival and recent_work * rows > _SLOW_PACE * rival * recent_steps
        return bool(work < _PATIENCE * rival and not is_slow)

    def iterations_to_check(self) -> int:
        return _SLICES

    def estimate(self) -> Estimate:
        return self._found

    def adapt(self, assessment: Assessment) -> None:
        self.spent = self._has_failed = self._is_over

    def details(self) -> dict[str, Any]:
        return {"pivots": self._search.state.steps} if "_search" in vars(self) else {}
