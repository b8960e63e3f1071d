"""Interior-point steps as a stage."""

from typing import Any

from sigflow.nonlinearities.linear import Box
from sigflow.operators.adaptation.impedances import Impedances
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.interior.base import Matching
from sigflow.operators.tuned.interior.boxes import BoxMatching
from sigflow.operators.tuned.stage import Handover, Stage
from sigflow.problems.base import Assessment


class InteriorPoint(Stage):
    _steps = 0

    def _method(self) -> Matching | None:
        space = self.workspace
        form, ports = space.form, space.form.ports()
        if not isinstance(ports, Box):
            from sigflow.operators.tuned.interior.cones import cone_matching

            return cone_matching(form, space.block, space.tuning.factor_limit)
        if not (space.block.direct and sum(form.shape)):
            return None
        first = Impedances(form, equilibrate=space.tuning.impedances, natural=space.natural)
        weights = first.weights * (1.0 if form.quadratic is None else first.balance)
        return BoxMatching(form, ports, space.block, space.natural, weights)

    def suits(self) -> bool:
        return self.workspace.tuning.matching and self._method() is not None

    def cost(self) -> float:
        method = self._method()
        assert method is not None
        return method.cost

    def begin(self, handover: Handover) -> bool:
        self._start(handover.hint)
        return True

    def _start(self, hint: Estimate | None) -> None:
        method = self._method()
        assert method is not None
        self._running, method.hint = method, hint

    def sweep(self, count: int) -> None:
        for _ in range(count):
            self._running.step()
        self._steps += count

    def iterations_to_check(self) -> int:
        return self._running.steps_to_check()

    def estimate(self) -> Estimate:
        estimate = self._running.estimate()
        self.is_lost = bool(estimate.x_directions or estimate.y_directions)
        return estimate

    def adapt(self, assessment: Assessment) -> None:
        if self._running.spent and self._running.hint is not None:  # a cold start may do better
            self._start(None)
        self.spent = self._running.spent

    def details(self) -> dict[str, Any]:
        return {"matching_steps": self._steps}
