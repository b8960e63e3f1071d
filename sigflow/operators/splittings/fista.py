"""FISTA (Beck and Teboulle, 2009): forward-backward steps T from an extrapolated point.

    x⁺ = T v,      v⁺ = x⁺ + k/(k + 3) (x⁺ − x)

Blocks that move one after another have no proof, and too much momentum diverges. Each kind of
problem has its own sign of that, and its own remedy.
"""

from typing import Any

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.base import Estimate
from sigflow.operators.coordinates import CoordinateOperator, Plan
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.operators.splittings.parts.steps import gradient_steps
from sigflow.operators.splittings.projected_gradient import GradientProjection
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment
from sigflow.problems.composite import Composite

_SAFE_MOMENTUM = 0.5  # where a block-by-block run on the embedding starts
_BLOW_UP = 1e3  # times the misfit at the last check


class Fista(CoordinateOperator):
    """Adds momentum to the forward-backward operator that it is mixed with. The state is v."""

    x: Vector
    ages: Integers  # k, at each block's first entry
    most_momentum: float

    def _come_to_rest(self, x: Vector) -> None:
        self.state[:], self.x, self.ages = x, x.astype(float), np.zeros(len(x) + 1, np.int64)

    @kernel
    def extrapolate(self, start: int, stop: int, origin: Vector, change: Vector) -> None:
        """Take x⁺ = origin + change, and leave v⁺ − v in `change`."""
        v, x, k = self.state, self.x, self.ages[start]
        momentum, self.ages[start] = min(k / (k + 3), self.most_momentum), k + 1
        for i in range(start, stop):
            new = origin[i] + change[i - start]
            change[i - start] += origin[i] - v[i] + momentum * (new - x[i])
            v[i], x[i] = v[i] + change[i - start], new


class CompositeFista(Fista, ForwardBackward):
    """A block's k starts again when its step opposes its momentum (O'Donoghue and Candès, 2015).

    Out of step, the most that k may be is halved whenever the objective rises between two checks.
    """

    oldest: int
    restarts: bool

    def __init__(self, problem: Composite, plain: bool = False) -> None:
        super().__init__(problem)
        self._come_to_rest(self.state)
        self.restarts, self.oldest, self.most_momentum = not plain, 2**40, 1.0
        self._objective, self._best, self._in_step = np.inf, self.x.copy(), True

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        v, x, agreement = self.state, self.x, 0.0
        for i in range(start, stop):
            agreement += change[i - start] * (v[i] + change[i - start] - x[i]) / self.steps[i]
        opposes = self.restarts and agreement < 0
        self.ages[start] = 0 if opposes else min(self.ages[start], self.oldest)
        self.extrapolate(start, stop, v, change)
        self.gradient.note(start, stop, change, worker)

    def choose_steps(self, plan: Plan) -> None:
        self._in_step = plan.in_step
        self.steps = gradient_steps(self.problem.smooth, None, diagonal=self.penalty.separable)

    def solution(self) -> tuple[Vector, Vector]:
        return self.x.copy(), np.zeros(0)

    def start_from(self, x: Vector, y: Vector) -> None:
        self._come_to_rest(x)
        self.refresh()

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


class EmbeddedFista(Fista, GradientProjection):
    """On the self-dual embedding (Hu, "Async-LP", equations 3.7 and 3.8, and Algorithm 7).

    A change is x⁺ − x, so the relaxation damps the momentum too. A stretch that raises the misfit
    is taken back, and out of step the momentum is capped.
    """

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        super().__init__(form, plain)
        self._come_to_rest(self.state)
        self.most_momentum, self._capped, self._restarts = 1.0, False, 0

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.extrapolate(start, stop, self.x, change)
        self.residual.add(start, stop, change, worker)

    def prepare(self, plan: Plan) -> None:
        self._capped = not (plan.in_step or self._plain)
        self.most_momentum = _SAFE_MOMENTUM if self._capped else 1.0

    def guards_itself(self) -> bool:
        return True

    def estimate(self) -> Estimate:
        limit = _BLOW_UP * self._misfit(self._path[-1]) + 1e-12
        if not (self._plain or self._misfit(self.x) <= limit):
            self._fall_back()  # before the check, which would take an overflow for the end
        return super().estimate()

    def start_from(self, x: Vector, y: Vector) -> None:
        super().start_from(x, y)
        self._come_to_rest(self.state)

    def _review_path(self) -> None:
        if self._plain:
            return
        if self._misfit(self.x) > self._misfit(self._path[-1]):
            self._fall_back()
        elif self._capped:
            self.most_momentum = 1 - 0.8 * (1 - self.most_momentum)
        self._path = [self.x.copy()]

    def details(self) -> dict[str, Any]:
        return {"restarts": self._restarts}

    def _fall_back(self) -> None:
        """Restart from the last check's point, with no momentum."""
        self._come_to_rest(self._path[-1])
        self.refresh()
        self._restarts += 1
        if self._capped:
            self.most_momentum = max(0.0, 1 - 4 * (1 - self.most_momentum))
