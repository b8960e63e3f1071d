"""Pivots for as long as they promise to end sooner than the interior-point steps would."""

import functools
import math
from typing import Any

import numpy as np

from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import SparseMatrix, as_stored
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.operators.simplex.method import OutOfSteps
from sigflow.operators.simplex.search import DualSearch
from sigflow.operators.tuned.stage import Handover, Stage
from sigflow.problems.base import Assessment

LEAST_RIVAL = 2e8  # a cheaper one is done before pivots could repay their set-up
_PATIENCE = 0.12  # the share of its rival's cost that it may spend
_LARGE = 1e9  # beyond this cost, a rival's operations are ever more of BLAS's quick ones
_TRIAL, _SLOW = 0.02, 0.3  # after the first share, a pivot for each row may cost the second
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
    def _search(self) -> DualSearch:
        space = self.workspace
        return DualSearch(as_stored(space.form.B).sparse(), np.sqrt(space.natural))

    def begin(self, handover: Handover) -> bool:
        self._rival, form = handover.rival(), self.workspace.form
        if not LEAST_RIVAL <= self._rival < math.inf:
            return False
        ports: Any = form.ports()
        self._slices = self._search.slices(ports.cost, ports.lower, ports.upper)
        self._work_before, self._is_over = self._search.basis.work, False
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
        except (OutOfSteps, TooMuchFill):
            return False
        share, rows = (search.basis.work - self._work_before) / self._rival, len(search.basis.ports)
        is_slow = share > _TRIAL and share * rows > _SLOW * search.state.steps
        return not is_slow and share < _PATIENCE * min(1.0, _LARGE / self._rival) ** 0.25

    def iterations_to_check(self) -> int:
        return _SLICES

    def estimate(self) -> Estimate:
        return self._found

    def adapt(self, assessment: Assessment) -> None:
        self.spent = self._has_failed = self._is_over

    def details(self) -> dict[str, Any]:
        return {"pivots": self._search.state.steps} if "_search" in vars(self) else {}
