"""Whether a run nears its goal only by leaving for infinity, as it must if no point meets it."""

import math
from typing import Literal, NamedTuple

import numpy as np

from sigflow.problems.result import Progress

_NEAR = 0.1  # a larger error says nothing yet of where the run is going
_ROUNDING = 1e-14
_LONG_FALL, _LEAST_FALL = 100.0, 2.0
_LEAST_EXPONENT = 0.2  # a curved cone gives 1/2 or 1, and nested ones 1/4


class _Mark(NamedTuple):
    error: float
    x: float
    y: float


class Drift:
    """A callback that notes the lengths of x and y at each check that sets a record."""

    def __init__(self, goal: Literal["feasible", "optimal"]) -> None:
        self._goal = goal
        self._marks: list[_Mark] = []

    def __call__(self, progress: Progress) -> None:
        residuals = progress.residuals
        error = residuals.primal if self._goal == "feasible" else residuals.worst
        record = self._marks[-1].error if self._marks else _NEAR
        if progress.iterations and max(error, _ROUNDING) < record:
            lengths = (float(np.linalg.norm(each)) for each in (progress.x, progress.y))
            self._marks.append(_Mark(max(error, _ROUNDING), *lengths))

    def evidence(self, vector: Literal["x", "y"]) -> str | None:
        """What was seen, if the vector's length grew as a power of the accuracy to the end."""
        if not self._marks:
            return None
        last = self._marks[-1]
        far = [mark for mark in self._marks if mark.error >= _LONG_FALL * last.error]
        first = far[-1] if far else self._marks[0]
        fall, before, after = (
            first.error / last.error,
            getattr(first, vector),
            getattr(last, vector),
        )
        if fall < _LEAST_FALL or not 0 < before * math.pow(fall, _LEAST_EXPONENT) < after:
            return None
        return (
            f"‖{vector}‖ grew from {before:.2g} to {after:.2g} while the residual fell "
            f"from {first.error:.1e} to {last.error:.1e}"
        )
