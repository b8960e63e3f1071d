"""Signs that an iteration has no fixed point, and so drifts along a certificate."""

from collections import deque
from typing import NamedTuple

from sigflow._jit import Vector
from sigflow.linalg.norms import length

_GROWTH = 1.5  # a steady drift doubles the iterate when the epochs double
_PROGRESS = 0.5
_SETTLING_EPOCHS = 400


class _Mark(NamedTuple):
    epoch: int
    primal_size: float
    dual_size: float
    least_error: float


class DriftWatch:
    """Compares each check with the one at half its epoch.

    Attributes:
        possible: Directions are worth their test, which costs passes over the matrix. That is
            at every check if the error has stalled and the iterate has grown, and at every
            third if just one of them has.
        likely: Both have, and the run is past its start.
    """

    def __init__(self) -> None:
        self._marks: deque[_Mark] = deque()
        self._checks, self.possible, self.likely = 0, False, False

    def note(self, epoch: int, primal: Vector, dual: Vector, error: float) -> None:
        marks = self._marks
        sizes = length(primal), length(dual)
        now = _Mark(epoch, *sizes, min(error, marks[-1].least_error) if marks else error)
        marks.append(now)
        while len(marks) > 1 and 2 * marks[1].epoch <= epoch:
            marks.popleft()
        then = marks[0]
        stalled = now.least_error >= _PROGRESS * then.least_error
        grown = (
            now.primal_size > _GROWTH * then.primal_size or now.dual_size > _GROWTH * then.dual_size
        )
        self._checks += 1
        self.possible = (stalled and grown) or ((stalled or grown) and self._checks % 3 == 0)
        self.likely = stalled and grown and epoch >= _SETTLING_EPOCHS
