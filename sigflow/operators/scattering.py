"""The tuned graph as an operator: the anchored loop, and the phases that may take over from it."""

import math
from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.folding import Folding
from sigflow.operators.matching import Matching, matching_for
from sigflow.operators.tuned_loop import TunedLoop
from sigflow.operators.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment, Problem

_PATIENCE = 0.03  # the share of matching's cost that the loop may spend before handing over
_LEAST_ITERATIONS = 5


class ScatteringLoop(Operator):
    """Solves d = G m(d) for an asynchronous form.

    The loop runs first. If it has not finished by the time that it has cost a share of what
    matching would, matching takes over; and if that is spent, the loop goes on from its best point.
    """

    def __init__(self, form: AsyncForm, tuning: Tuning | None = None) -> None:
        self.form, self.tuning = form, tuning or Tuning()
        self._folding = Folding(form)
        self._loop = TunedLoop(self._folding.reduced, self.tuning)
        self._matching: Matching | None = None  # the phase that has taken over
        self._matching_steps = 0
        self._plan()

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
        self._plan(start)

    def sweep(self, count: int) -> None:
        if self._matching is None:
            self._loop.sweep(count)
            return
        for _ in range(count):
            self._matching.step()
        self._matching_steps += count

    def iterations_to_check(self) -> int:
        if self._matching is not None:
            return self._matching.steps_to_check()
        usual = self._loop.iterations_to_check()
        if self._reserve is None:
            return usual
        allowed = (_PATIENCE * self._reserve.cost - self._loop.work) / self._loop.iteration_cost
        return max(min(math.ceil(allowed), usual), _LEAST_ITERATIONS)

    def estimate(self) -> Estimate:
        has_stepped = self._matching is not None and self._matching_steps > self._handed_over_at
        phase = self._matching if self._matching is not None and has_stepped else self._loop
        return self._folding.restore(phase.estimate())

    def adapt(self, assessment: Assessment) -> None:
        if self._best is None or assessment.residuals.worst < self._best.residuals.worst:
            self._best = assessment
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
        if not (self._folding.take(form) and self._loop.take(self._folding.reduced)):
            return False
        self.form = form
        is_answer = not (len(last.x_directions) or len(last.y_directions)) or self._matching is None
        if is_answer and np.isfinite(last.x.sum() + last.y.sum()):
            self.start_from(last.x, last.y)
            return True
        return False

    def details(self) -> dict[str, Any]:
        return self._loop.details() | {"matching_steps": self._matching_steps}
