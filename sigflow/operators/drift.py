"""Signs that an iteration has no fixed point, and so drifts along a certificate."""

from collections import deque
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector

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
        possible: The error has stalled or the iterate has grown, so directions are worth a test.
        likely: Both, and the run is past its start.
    """

    def __init__(self) -> None:
        self._marks: deque[_Mark] = deque()
        self.possible, self.likely = True, False

    def note(self, epoch: int, primal: Vector, dual: Vector, error: float) -> None:
        marks = self._marks
        sizes = float(np.linalg.norm(primal)), float(np.linalg.norm(dual))
        now = _Mark(epoch, *sizes, min(error, marks[-1].least_error) if marks else error)
        marks.append(now)
        while len(marks) > 1 and 2 * marks[1].epoch <= epoch:
            marks.popleft()
        then = marks[0]
        stalled = now.least_error >= _PROGRESS * then.least_error
        grown = (
            now.primal_size > _GROWTH * then.primal_size or now.dual_size > _GROWTH * then.dual_size
        )
        self.possible = stalled or grown
        self.likely = stalled and grown and epoch >= _SETTLING_EPOCHS
