"""The tuned graph as an operator: the anchored loop, and the phases that may take over from it."""

import dataclasses
import math
from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.tuned.interior import Matching, matching_for
from sigflow.operators.tuned.loop.stage import TunedLoop
from sigflow.operators.tuned.presolve.folding import Folding
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment, Problem

_PATIENCE = 0.03  # the share of matching's cost that the loop may spend before handing over
_LEAST_ITERATIONS = 5
_SCOUTING = 0.1  # the share of matching's cost that the matrix-free loop may spend before both
_LEAST_SCOUTING = 1500  # iterations; fewer would seldom finish


class ScatteringLoop(Operator):
    """Solves d = G m(d) for an asynchronous form.

    The loop runs first. If it has not finished by the time that it has cost a share of what
    matching would, matching takes over; and if that is spent, the loop goes on from its best point.
    When a factor is very costly, the matrix-free loop has a try before any is made.
    """

    def __init__(self, form: AsyncForm, tuning: Tuning | None = None) -> None:
        self.form, self.tuning = form, tuning or Tuning()
        self._folding = Folding(form)
        self._loop = TunedLoop(self._folding.reduced, self.tuning)
        self._matching: Matching | None = None  # the phase that has taken over
        self._matching_steps = 0
        self._plan()
        self._scout: TunedLoop | None = None
        self._scouting = self._affordable_scouting()
        if self._scouting >= _LEAST_SCOUTING:
            unfactored = dataclasses.replace(self.tuning, factor_limit=0)
            self._scout = TunedLoop(self._folding.reduced, unfactored)

    def _affordable_scouting(self) -> float:
        """In iterations. Only a linear program's matrix-free loop is fast enough to try."""
        form = self._folding.reduced
        is_linear = isinstance(form.ports(), Box) and form.quadratic is None
        if self._reserve is None or not (is_linear and self.tuning.screening):
            return 0.0
        iteration = 6 * as_stored(form.B).array.size + 40 * sum(form.shape)
        return float(_SCOUTING * self._reserve.cost / iteration)

    def _plan(self, hint: Estimate | None = None) -> None:
        """Set aside a fresh matching phase, if one suits."""
        matches, limit = self.tuning.matching, self.tuning.factor_limit
        self._reserve = matching_for(self._loop, limit) if matches else None
        if self._reserve is not None:
            self._reserve.hint = hint
        self._loop.seeks_proofs = self._reserve is None
        self._best: Assessment | None = None

    def start_from(self, x: Vector, y: Vector) -> None:
        start = Estimate(x, self._folding.reduce(y))
        self._matching = None
        self._loop.start_from(start.x, start.y)
        if self._scout is not None:
            self._scout.start_from(start.x, start.y)
        self._plan(start)

    def sweep(self, count: int) -> None:
        if self._matching is None:
            (self._scout or self._loop).sweep(count)
            return
        for _ in range(count):
            self._matching.step()
        self._matching_steps += count

    def iterations_to_check(self) -> int:
        if self._matching is not None:
            return self._matching.steps_to_check()
        if self._scout is not None:
            return self._scout.iterations_to_check()
        usual = self._loop.iterations_to_check()
        if self._reserve is None:
            return usual
        allowed = (_PATIENCE * self._reserve.cost - self._loop.work) / self._loop.iteration_cost
        return max(min(math.ceil(allowed), usual), _LEAST_ITERATIONS)

    def estimate(self) -> Estimate:
        has_stepped = self._matching is not None and self._matching_steps > self._handed_over_at
        phase = self._matching if self._matching is not None and has_stepped else self._loop
        return self._folding.restore((self._scout or phase).estimate())

    def adapt(self, assessment: Assessment) -> None:
        if self._best is None or assessment.residuals.worst < self._best.residuals.worst:
            self._best = assessment
        if self._scout is not None:
            if self._scout.iterations < self._scouting:
                self._scout.adapt(assessment)
                return
            self._scout = None
        if self._matching is not None:
            if self._matching.spent:
                self._hand_back(self._matching, self._best)
        elif self._reserve is not None and self._is_impatient(self._reserve):
            self._matching, self._reserve = self._reserve, None
            self._handed_over_at = self._matching_steps
        else:
            self._loop.adapt(assessment)

    def _is_impatient(self, matching: Matching) -> bool:
        loop = self._loop
        if loop.work == 0 and loop.needs_factor():
            # After an update, the factor that the loop would need is better spent on a warm step.
            return loop.block.factorizations > 0 or loop.block.factor_cost > matching.cost / 3
        return loop.work > _PATIENCE * matching.cost

    def _hand_back(self, spent: Matching, best: Assessment) -> None:
        self._matching, self._loop.seeks_proofs = None, True
        self._loop.start_from(best.x, self._folding.reduce(best.y))
        if spent.hint is not None:  # a cold start may yet do better
            self._plan()

    def update(self, problem: Problem) -> bool:
        last, form = self.estimate(), problem.async_form()
        loops = filter(None, (self._loop, self._scout))
        if not (
            self._folding.take(form) and all(loop.take(self._folding.reduced) for loop in loops)
        ):
            return False
        self.form = form
        is_answer = not (len(last.x_directions) or len(last.y_directions)) or self._matching is None
        if is_answer and np.isfinite(last.x.sum() + last.y.sum()):
            self.start_from(last.x, last.y)
            return True
        return False

    def details(self) -> dict[str, Any]:
        return (self._scout or self._loop).details() | {"matching_steps": self._matching_steps}
