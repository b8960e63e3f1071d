"""Telling a solve that has run out of digits from one that is only slow."""

import math

from sigflow.operators.base import EXACT

_PROGRESS = 0.7  # the share of itself to which the error must fall
_PATIENCE_AT_THE_FLOOR = 5000


class StallWatch:
    """A level error alone proves nothing, for a first-order method may leave a plateau late.

    So the watch begins only once the error is down to rounding, or the operator has limited its
    own patience. From then on the error must fall each time that the watch doubles in length.
    """

    def __init__(self) -> None:
        self._patience, self._mark = math.inf, math.inf
        self._began = self._improved = 0

    def has_stalled(self, iterations: int, error: float, least: float, patience: float) -> bool:
        """Take in a check's error, the least so far, and the operator's `patience`."""
        if patience != self._patience:  # another method has begun, and is judged by itself
            self._patience, self._mark, self._began = patience, math.inf, iterations
        if error < _PROGRESS * self._mark:
            self._mark, self._improved = error, iterations
        if least <= EXACT:
            patience = min(patience, _PATIENCE_AT_THE_FLOOR)
        return iterations - self._improved >= max(patience, self._improved - self._began)
