"""A runtime that hands over to another once it has worked long enough."""

from collections.abc import Callable
from typing import Any

from sigflow.problems.base import Assessment
from sigflow.runtime.base import Runtime


class Relay(Runtime):
    """Runs `first` until `is_due(iterations)` at a check, and `second()` from that point on."""

    def __init__(
        self,
        first: Runtime,
        is_due: Callable[[int], bool],
        second: Callable[[], Runtime],
        names: tuple[str, str],
    ) -> None:
        super().__init__(first.operator)
        self._runner, self._is_due, self._second, self._names = first, is_due, second, names
        self._iterations = 0
        self._handed_over_at: int | None = None

    def advance(self, iterations: int) -> None:
        self._runner.advance(iterations)
        self._iterations += iterations

    def adapt(self, assessment: Assessment) -> None:
        if self._handed_over_at is not None or not self._is_due(self._iterations):
            self._runner.adapt(assessment)
            return
        self._runner.close()
        self._runner = self._second()
        self.operator = self._runner.operator
        self.operator.start_from(assessment.x, assessment.y)
        self._handed_over_at = self._iterations

    def close(self) -> None:
        self._runner.close()

    def details(self) -> dict[str, Any]:
        details = self._runner.details()
        if self._handed_over_at is None:
            return details | {"method": self._names[0]}
        return details | {"method": self._names[1], "handed_over_at": self._handed_over_at}
