"""The default solver as an operator: presolve, and then a list of stages that take turns."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.tuned.interior.stage import InteriorPoint
from sigflow.operators.tuned.loop.stage import MatrixFreeLoop, TunedLoop
from sigflow.operators.tuned.presolve.folding import Folding
from sigflow.operators.tuned.semismooth.stage import SemismoothNewton
from sigflow.operators.tuned.stage import Handover, Stage, Workspace
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment, Problem

# The last suits every form, and with no rival left it is never spent.
STAGES: tuple[type[Stage], ...] = (
    MatrixFreeLoop,
    TunedLoop,
    SemismoothNewton,
    InteriorPoint,
    TunedLoop,
)
_COUNTS = ("factorizations", "restarts", "matching_steps")


class ScatteringLoop(Operator):
    """Solves d = G m(d) for an asynchronous form, by each of `STAGES` that suits it in turn."""

    def __init__(self, form: AsyncForm, tuning: Tuning | None = None) -> None:
        self.form, self.tuning = form, tuning or Tuning()
        self._presolve = Folding(form)
        self._workspace = Workspace(self._presolve.reduced, self.tuning)
        self._stages: dict[type[Stage], Stage] = {}
        self._rewind(None)

    def _rewind(self, hint: Estimate | None) -> None:
        self._hint = self._best = hint
        self._least_error = math.inf
        self._turn = -1
        self._stage: Stage | None = None  # whose turn it is
        self._author: Stage | None = None  # the last to have run

    def _suited(self) -> Iterator[tuple[int, Stage]]:
        """The stages that are still to come."""
        for turn in range(self._turn + 1, len(STAGES)):
            kind = STAGES[turn]
            if kind not in self._stages:
                self._stages[kind] = kind(self._workspace)
            if self._stages[kind].suits():
                yield turn, self._stages[kind]

    def _rival_cost(self) -> float:
        return min((stage.cost() for _, stage in self._suited()), default=math.inf)

    def _current(self) -> Stage:
        while self._stage is None:
            self._turn, stage = next(self._suited())
            stage.spent = False
            if stage.begin(Handover(self._hint, self._best, self._rival_cost)):
                self._stage = stage
        return self._stage

    def start_from(self, x: Vector, y: Vector) -> None:
        self._rewind(Estimate(x, self._presolve.reduce(y)))

    def sweep(self, count: int) -> None:
        self._author = self._current()
        self._author.sweep(count)

    def iterations_to_check(self) -> int:
        return self._current().iterations_to_check()

    def estimate(self) -> Estimate:
        if self._author is not None:
            return self._presolve.restored(self._author.estimate())
        rows, columns = self._workspace.form.shape
        return self._presolve.restored(self._hint or Estimate(np.zeros(columns), np.zeros(rows)))

    def adapt(self, assessment: Assessment) -> None:
        if self._stage is None or self._stage is not self._author:
            return
        if assessment.residuals.worst < self._least_error:
            self._least_error = assessment.residuals.worst
            self._best = Estimate(assessment.x, self._presolve.reduce(assessment.y))
        self._stage.adapt(assessment)
        if self._stage.spent:
            self._stage = None

    def update(self, problem: Problem) -> bool:
        last, form = self.estimate(), problem.async_form()
        if not self._presolve.take(form):
            return False
        self.form, self._workspace.form = form, self._presolve.reduced
        if np.isfinite(last.x.sum() + last.y.sum()) and not (self._author and self._author.is_lost):
            self.start_from(last.x, last.y)
        else:
            self._rewind(None)
        return True

    def details(self) -> dict[str, Any]:
        """Each count is summed over the stages. The rest is as the last one to run has it."""
        told = [self._workspace.details(), *(stage.details() for stage in self._stages.values())]
        counts = {name: sum(each.get(name, 0) for each in told) for name in _COUNTS}
        return told[0] | (self._author.details() if self._author else {}) | counts
