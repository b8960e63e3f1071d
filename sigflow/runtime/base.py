"""What the controller needs of a runtime, and the simplest one."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from sigflow.operators.base import Operator
from sigflow.problems.base import Assessment


class Runtime(ABC):
    """Iterates one operator, in slices that the controller keeps short."""

    slice_seconds: ClassVar[float] = 0.1

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    @abstractmethod
    def advance(self, iterations: int) -> None:
        """Run this many equivalent iterations, and leave the operator at rest."""

    def adapt(self, assessment: Assessment) -> None:
        """Adjust the schedule and the operator after a check."""
        self.operator.adapt(assessment)

    def defers_check(self, tol: float) -> bool:
        """True to go on without the check that is due, if it is dear and could settle nothing."""
        return self.operator.defers_check(tol)

    def close(self) -> None:  # noqa: B027
        """Stop every worker. A later `advance` starts them again."""

    def details(self) -> dict[str, Any]:
        """Counts for `Result.details`, as JSON values."""
        return self.operator.details()


class Lockstep(Runtime):
    """Every delay fires at every tick: the operator's own sweep, on the caller's thread."""

    def advance(self, iterations: int) -> None:
        self.operator.sweep(iterations)
