"""FISTA on the self-dual embedding (Hu, "Async-LP", equations 3.7 and 3.8, and Algorithm 7).

    z⁺ = proj_C(w − λ Mᵀ M w),      w⁺ = z⁺ + k/(k + 3) (z⁺ − z)

Run synchronously, this is Beck and Teboulle's method. Block by block it has no proof, and too much
momentum diverges. So a stretch that raises the misfit is taken back, and the momentum is capped.
"""

from typing import Any

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.operators.base import Estimate
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.parts.paced import PacedOperator
from sigflow.operators.splittings.projected_gradient import GradientProjection
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Assessment

_SAFE_MOMENTUM = 0.5  # where a block-by-block run starts
_BLOW_UP = 1e3  # times the misfit at the last check


class Fista(GradientProjection):
    """`state` is z. The cached product follows w, which lies `ahead` of it."""

    ahead: Vector
    ages: Vector
    most_momentum: float

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        super().__init__(form, plain)
        self.ahead, self.ages = np.zeros((2, len(self.state)))
        self.most_momentum, self._capped = 1.0, False
        self._restarts = 0

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.residual.dots(start, stop, change, worker)
        for i in range(start, stop):
            move = self.ahead[i] - self.steps[i] * change[i - start]
            change[i - start] = max(move, self.floor[i] - self.state[i])

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        momentum = min(self.ages[start] / (self.ages[start] + 3), self.most_momentum)
        self.ages[start] += 1
        for i in range(start, stop):
            move = change[i - start]
            self.state[i] += move
            change[i - start] = (1 + momentum) * move - self.ahead[i]
            self.ahead[i] = momentum * move
        self.residual.add(start, stop, change, worker)

    def prepare(self, plan: Plan) -> None:
        exact = plan.synchronous or (len(plan.starts) == 2 and plan.overlap == 1)
        self._capped = not (exact or self._plain)
        self.most_momentum = _SAFE_MOMENTUM if self._capped else 1.0

    def guards_itself(self) -> bool:
        return True

    def estimate(self) -> Estimate:
        limit = _BLOW_UP * self._misfit(self._path[-1]) + 1e-12
        if not (self._plain or self._misfit(self.state) <= limit):
            self._fall_back()  # before the check, which would take an overflow for the end
        return super().estimate()

    def refresh(self) -> None:
        self.residual.refresh(self.state + self.ahead, -self._target)

    def start_from(self, x: Vector, y: Vector) -> None:
        self.ahead[:] = self.ages[:] = 0.0
        super().start_from(x, y)

    def adapt(self, assessment: Assessment) -> None:
        PacedOperator.adapt(self, assessment)
        if self._plain:
            return
        if self._misfit(self.state) > self._misfit(self._path[-1]):
            self._fall_back()
        elif self._capped:
            self.most_momentum = 1 - 0.8 * (1 - self.most_momentum)
        self._path = [self.state.copy()]

    def details(self) -> dict[str, Any]:
        return {"restarts": self._restarts}

    def _fall_back(self) -> None:
        """Restart from the last check's point, with no momentum."""
        self.state[:] = self._path[-1]
        self.ahead[:] = self.ages[:] = 0.0
        self.refresh()
        self._restarts += 1
        if self._capped:
            self.most_momentum = max(0.0, 1 - 4 * (1 - self.most_momentum))
