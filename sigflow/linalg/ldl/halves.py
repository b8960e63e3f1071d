"""A solve with a large factor whose tree parts in two, so that a thread can take each half."""

import operator
from functools import partial

import numpy as np

from sigflow._jit import Integers, Vector
from sigflow.linalg.crew import share_out
from sigflow.linalg.ldl.panels import Panels
from sigflow.linalg.ldl.tree import parents, subtree_sums
from sigflow.linalg.maps import as_indices

_LEFT, _RIGHT, _TOP = range(3)
_LEAST_ENTRIES = 2_000_000  # a smaller factor is solved in the time that two threads take to start
_WORTHWHILE = 0.8  # the share of the entries that the busier thread may be left with


def parts_of(panels: Panels) -> Integers | None:
    """For each panel, its half or the top above both. None if that would gain too little."""
    if (total := len(panels.values)) < _LEAST_ENTRIES:
        return None
    parent, best, most_spared = parents(panels), None, (1 - _WORTHWHILE) * total
    below = subtree_sums(parent, np.diff(panels.offsets).astype(float))
    for share in (0.5, 0.45, 0.4, 0.3):
        is_top = below > share * total
        roots = np.flatnonzero(~is_top[:-1] & is_top[parent])
        left = below[roots].cumsum()
        spared = np.minimum(left, left[-1:] - left)
        if spared.max(initial=0.0) > most_spared:
            most_spared, is_right = spared.max(), np.arange(len(parent)) > roots[spared.argmax()]
            best = np.where(is_top[:-1], _TOP, np.where(is_right, _RIGHT, _LEFT))
    return best


class Halves:
    """Solves in the vector `x`. The sums are the same on one thread as on two."""

    def __init__(self, panels: Panels, parts: Integers, x: Vector) -> None:
        self._panels, self._x = panels, x
        self._lists = [as_indices(np.flatnonzero(parts == part)) for part in (_LEFT, _RIGHT, _TOP)]
        self._right, self._top = (np.flatnonzero(parts[panels.owner] == p) for p in (_RIGHT, _TOP))
        self._copy, *self._scratch = np.empty((3, len(x)))

    def substitute(self) -> None:
        """Both halves add to the top's rows on the way up, so the right one works on a copy."""
        panels, x, copy, scratch = self._panels, self._x, self._copy, self._scratch
        (*halves, top), entries = self._lists, len(panels.values)
        copy[self._right], copy[self._top] = x[self._right], 0.0
        ups = zip(halves, (x, copy), scratch, strict=True)
        share_out(operator.call, [partial(panels.forward, *each) for each in ups], entries)
        x[self._right] = copy[self._right]
        x[self._top] += copy[self._top]
        panels.forward(top, x, scratch[0])
        x /= panels.pivots
        panels.backward(top, x, scratch[0])
        downs = zip(halves, (x, x), scratch, strict=True)
        share_out(operator.call, [partial(panels.backward, *each) for each in downs], entries)
