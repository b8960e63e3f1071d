"""The operator protocol: a fixed-point iteration, and how to read an answer off its state."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

from sigflow._jit import Vector
from sigflow.problems.base import Assessment, Problem

EXACT = 1e-10  # a worst residual that no polishing need improve on
NEARLY_EXACT = 1e-9  # the same, for a method whose answers are exact but for rounding

# A kernel, given x, y, the most iterations that it may run, and the last check's worst residual
# over the tolerance. It runs to its next check, writes its point, and returns the iterations; 0 if
# it needs Python.
Proposer: TypeAlias = Callable[[Vector, Vector, int, float], int]
# A kernel, given c, lower, upper, row_lower and row_upper of a minimisation. It does the work of
# `Operator.update`, or returns False.
Loader: TypeAlias = Callable[[Vector, Vector, Vector, Vector, Vector], bool]


class Reloader(NamedTuple):
    """What lets a `Proposer` go on to new vectors with no Python at all.

    Attributes:
        accuracy: A point with a worse residual needs `polish`, though it pass the check.
        is_tiny: Whether the work is too small for BLAS to start a thread.
    """

    load: Loader
    accuracy: float
    is_tiny: bool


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

    Attributes:
        takes_new_matrices: Whether `update` copes with a problem that has other matrices.
    """

    takes_new_matrices: ClassVar[bool] = False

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

    def proposer(self) -> Proposer | None:
        """Compiled code that takes the place of `sweep`, `estimate` and `adapt` while it can."""
        return None

    def reloader(self) -> Reloader | None:
        """Asked after an optimal solve of a program. Only short solves may offer one."""
        return None

    def skips_first_check(self) -> bool:
        """Whether `proposer` should run at once, since it costs little more than a check."""
        return False

    def defers_check(self, tol: float) -> bool:
        """True to go on without the check that is due, if it is dear and could settle nothing."""
        return False

    def patience(self) -> float:
        """How many iterations without progress show that the solve has run out of digits."""
        return math.inf

    def note_best(self, assessment: Assessment) -> None:  # noqa: B027
        """The best of the points that `proposer` gave, none of which `adapt` has seen."""

    def polish(self, assessment: Assessment) -> Iterable[Estimate]:
        """Tries at a more exact point than this one, which has passed, until one is `EXACT`."""
        return ()

    def note_answer(self, assessment: Assessment) -> None:  # noqa: B027
        """The point that was accepted as optimal."""

    def update(self, problem: Problem) -> bool:
        """Take on new costs or bounds, or return False to be rebuilt and started where it stood."""
        return False

    def details(self) -> dict[str, Any]:
        """Counts for `Result.details`, as JSON values."""
        return {}
