"""The operator protocol: a fixed-point iteration, and how to read an answer off its state."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

from sigflow._jit import Vector
from sigflow.problems.base import Assessment, Problem


class Estimate(NamedTuple):
    """An operator's best guess, in the problem's variables, as for a minimisation.

    The directions are guesses too: of an improving ray, and of a proof of infeasibility. The
    controller believes none of it until the problem's check has accepted it.
    """

    x: Vector
    y: Vector
    x_directions: Sequence[Vector] = ()
    y_directions: Sequence[Vector] = ()


class Operator(ABC):
    """A state and a map T whose fixed points solve a problem.

    A runtime applies T. At each check the controller calls `estimate`, and then `adapt`.
    """

    @abstractmethod
    def sweep(self, count: int) -> None:
        """Apply T `count` times. How a count is split among calls must change nothing."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """Read the answer off the state."""

    @abstractmethod
    def start_from(self, x: Vector, y: Vector) -> None:
        """Put the state at this primal and dual point."""

    def iterations_to_check(self) -> int:
        """How many iterations to run before the next check."""
        return 40

    def adapt(self, assessment: Assessment) -> None:  # noqa: B027
        """Restart or retune, given how the last estimate was judged. Never look at the clock."""

    def update(self, problem: Problem) -> bool:
        """Take on new costs or bounds, or return False to be rebuilt and started where it stood."""
        return False

    def details(self) -> dict[str, Any]:
        """Counts for `Result.details`, as JSON values."""
        return {}
