"""FISTA (Beck and Teboulle, 2009): forward-backward steps from an extrapolated point."""

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.operators.splittings.parts.steps import gradient_steps
from sigflow.problems.base import Assessment
from sigflow.problems.composite import Composite


class Fista(ForwardBackward):
    """The state is the extrapolated point, v = x + k/(k + 3) (x − x_before).

    A block's k starts again when its step opposes its momentum (O'Donoghue and Candès, 2015).
    Blocks that move one after another have no proof, so whenever the objective has risen between
    two checks, the most that k may be is halved.
    """

    x: Vector
    ages: Integers  # k, at each block's first entry
    oldest: int
    restarts: bool

    def __init__(self, problem: Composite, *, restarts: bool = True) -> None:
        super().__init__(problem)
        self.x, self.ages = np.zeros(len(self.state)), np.zeros(len(self.state) + 1, np.int64)
        self.restarts, self.oldest = restarts, 2**40
        self._objective, self._best, self._in_step = np.inf, self.x.copy(), True

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        v, x, move = self.state, self.x, self.points[worker]
        agreement = 0.0
        for i in range(start, stop):
            agreement += change[i - start] * (v[i] + change[i - start] - x[i]) / self.steps[i]
        age = 0 if self.restarts and agreement < 0 else min(self.ages[start], self.oldest)
        self.ages[start] = age + 1
        for i in range(start, stop):
            new = v[i] + change[i - start]
            move[i - start] = change[i - start] + age / (age + 3) * (new - x[i])
            v[i], x[i] = v[i] + move[i - start], new
        self.gradient.note(start, stop, move, worker)

    def choose_steps(self, plan: Plan) -> None:
        self._in_step = plan.synchronous or (len(plan.starts) == 2 and plan.overlap == 1)
        self.steps = gradient_steps(self.problem.smooth, None, diagonal=self.penalty.separable)

    def solution(self) -> tuple[Vector, Vector]:
        return self.x.copy(), np.zeros(0)

    def start_from(self, x: Vector, y: Vector) -> None:
        self.x[:], self.ages[:] = x, 0
        super().start_from(x, y)

    def adapt(self, assessment: Assessment) -> None:
        super().adapt(assessment)
        rise = assessment.objective - self._objective
        if not self._in_step and rise > 1e-12 * abs(self._objective):
            self.oldest = min(self.oldest, int(self.ages.max())) // 2
            self.start_from(self._best, assessment.y)
        else:
            self._objective, self._best = assessment.objective, assessment.x

    def preferred_block_size(self, workers: int) -> int:
        return self.equal_share(workers)

    def guards_itself(self) -> bool:
        return self.oldest > 0
