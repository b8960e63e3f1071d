"""Presolves an LP's new costs and bounds in compiled code, in the storage of the first time."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.base import Loader
from sigflow.operators.tuned.presolve.draft import Draft
from sigflow.operators.tuned.presolve.duplicates import SEARCHES, compare_neighbours
from sigflow.operators.tuned.presolve.restoring import Restoring
from sigflow.operators.tuned.presolve.rules import Rules


class Reloading(Record):
    """Every rule is tried afresh. It succeeds only if they leave the same matrix as before."""

    B: SparseMatrix
    draft: Draft
    rules: Rules
    way_back: Restoring
    inner: Loader  # for the reduced form
    sweep: Callable[[int], bool]
    lines: Integers  # in the order that the first searches for duplicates gave them
    prints: Vector
    zeros: Vector
    places: Integers
    indices: Indices
    values: Vector

    def __init__(self, B: SparseMatrix, rules: Rules, way_back: Restoring, inner: Loader) -> None:
        self.B, self.draft, self.rules, self.way_back = B, rules.draft, rules, way_back
        self.inner, self.sweep = inner, rules.sweep
        rules.is_pinned = rules.draft.is_kept.copy()
        searches = [(np.zeros(0, np.int64), np.zeros(0)), *rules.searches]
        self.lines, self.prints = map(np.concatenate, zip(*searches, strict=True))
        ports, entries = len(rules.is_pinned), way_back.matrix.size
        self.zeros, self.places = np.zeros(ports), np.empty(ports, np.int64)
        self.indices, self.values = np.empty(entries, np.uint32), np.empty(entries)

    @kernel
    def load(
        self, c: Vector, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector
    ) -> bool:
        draft, back, columns = self.draft, self.way_back, len(c)
        for j in range(columns):
            draft.cost[j], draft.lower[j], draft.upper[j] = c[j], lower[j], upper[j]
        for i in range(len(row_lower)):
            draft.lower[columns + i], draft.upper[columns + i] = row_lower[i], row_upper[i]
        draft.reload(self.B)
        if not (self._reduce() and self._has_same_matrix()):
            return False
        for k in range(len(back.kept)):
            port = back.kept[k]
            back.lower[k], back.upper[k] = draft.lower[port], draft.upper[port]
            back.cost[k] = draft.cost[port]
        n = back.matrix.columns
        return self.inner(
            back.cost[:n], back.lower[:n], back.upper[:n], back.lower[n:], back.upper[n:]
        )

    @kernel
    def _reduce(self) -> bool:
        """Whether only the lines of before are left. None of those can go, as they are pinned."""
        rules, is_kept = self.rules, self.draft.is_kept
        for _ in range(SEARCHES + 1):
            is_open, count = self.sweep(rules.budget + 1), 0
            for line in range(len(is_kept)):
                count += is_kept[line]
            if count == len(self.way_back.kept) or not is_open:
                return count == len(self.way_back.kept) and not rules.has_witness()
            compare_neighbours(rules, self.lines, self.prints, self.zeros)
            if rules.has_witness():
                break
        return False

    @kernel
    def _has_same_matrix(self) -> bool:
        old, kept, lengths = self.way_back.matrix, self.way_back.kept, self.draft.matrix.lengths
        for i in range(old.rows):
            row = kept[old.columns + i]
            self.places[row] = old.starts[i]
            if lengths[row] != np.int64(old.starts[i + 1]) - self.places[row]:
                return False
        self.draft.deal(kept[: old.columns], self.places, self.indices, self.values)
        is_same = True
        for entry in range(len(old.values)):
            is_same &= self.indices[entry] == old.indices[entry]
            is_same &= self.values[entry] == old.values[entry]
        return is_same
