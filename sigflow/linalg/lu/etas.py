"""A square matrix as a product of etas: matrices that differ from the identity in one column.

A solve costs about as much as the entries that it touches. Its vector x is zero but at the first
`count` of `listed`, and it returns the solution's count.
"""

from collections.abc import Callable
from typing import cast

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from sigflow._jit import Indices, Integers, Record, Vector, kernel

MOST_UPDATES = 500
_NEGLIGIBLE = 1e-15
_LEAST = 1e-60
LISTED = 1e-100  # stands for a zero whose place is on the list
_L, _U_TRANSPOSED, _U, _L_TRANSPOSED = range(4)
_lowest_bit = cast(Callable[[int], int], trailing_zeros)


class EtaFile(Record):
    """Eta k has `pivots[k]` on the diagonal of column `places[k]`, and its other entries listed.

    The triangles L, Uᵀ, U and Lᵀ come first, each with an eta for every place. Updates follow.

    Attributes:
        ranks: Each place's turn in the elimination.
        marks: A bit for each eta of a triangle that a solve has yet to apply.
        least: A solve drops what is no larger.
        work, update_work: The entries that solves have visited in the triangles and the updates.
    """

    count: int
    size: int  # the entries listed so far
    places: Integers
    pivots: Vector
    starts: Integers
    rows: Indices
    values: Vector
    ranks: Integers
    marks: Integers
    least: float
    work: int
    update_work: int

    def __init__(self, order: int, entries: int) -> None:
        etas = 4 * order + MOST_UPDATES
        self.places, self.starts = np.zeros((2, etas + 1), np.int64)
        self.pivots, self.values = np.empty(etas), np.empty(entries)
        self.rows = np.empty(entries, np.uint32)
        self.ranks, self.marks = np.empty(order, np.int64), np.zeros(order // 64 + 1, np.int64)

    def reserve(self, entries: int) -> None:
        if self.size + entries > len(self.values):
            size = 3 * self.size // 2 + entries
            rows, values = np.empty(size, np.uint32), np.empty(size)
            rows[: self.size], values[: self.size] = (
                self.rows[: self.size],
                self.values[: self.size],
            )
            self.rows, self.values = rows, values

    @kernel
    def append(self, place: int, pivot: float, rows: Integers, values: Vector, count: int) -> None:
        """Multiply by an eta on the right. An entry listed in row `place` is left out."""
        size = self.size
        for k in range(count):
            if rows[k] != place and abs(values[k]) > _NEGLIGIBLE:
                self.rows[size], self.values[size] = rows[k], values[k]
                size += 1
        self.places[self.count], self.pivots[self.count] = place, pivot
        self.count, self.size = self.count + 1, size
        self.starts[self.count] = size

    @kernel
    def append_transposes(self) -> None:
        """Given L and Uᵀ, and room for as much again."""
        order, starts, places = len(self.ranks), self.starts, self.places
        last = 4 * order - 1
        for k in range(order):
            self.ranks[places[k]] = k
        for k in range(2 * order):
            places[last - k], self.pivots[last - k] = places[k], self.pivots[k]
            starts[last - k + 1] = 0
        for is_counted in range(2):
            for k in range(2 * order):
                for entry in range(starts[k], starts[k + 1]):
                    rank = self.ranks[self.rows[entry]]
                    after = last + 1 - rank - (k >= order) * order
                    if is_counted:
                        self.rows[starts[after]] = places[k]
                        self.values[starts[after]] = self.values[entry]
                    starts[after] += 1
            for after in range(2 * order + 1, 0 if is_counted else last + 2):
                starts[after], self.size = self.size, self.size + starts[after]
        self.count = last + 1

    @kernel
    def solve_fully(self, x: Vector, listed: Integers, is_transposed: bool) -> None:
        """A solve that drops next to nothing, for a right side with no list."""
        least, self.least, count = self.least, _LEAST, 0
        for place in range(len(x)):
            listed[count], count = place, count + (x[place] != 0)
        if is_transposed:
            self.solve_transposed(x, listed, count)
        else:
            self.solve(x, listed, count)
        self.least = least

    @kernel
    def solve(self, x: Vector, listed: Integers, count: int) -> int:
        """Overwrite the right side with the solution. `listed` needs one place to spare."""
        rows, values, starts, places = self.rows, self.values, self.starts, self.places
        count = self._substitute(_U, x, listed, self._substitute(_L, x, listed, count))
        work = self.count - 4 * len(x)
        for k in range(4 * len(x), self.count):
            if abs(x[places[k]]) > self.least:
                known = x[places[k]] = x[places[k]] / self.pivots[k]
                work += starts[k + 1] - starts[k]
                for entry in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
                    listed[count], before = rows[entry], x[rows[entry]]
                    count, after = count + (before == 0), before - known * values[entry]
                    x[rows[entry]] = after if after != 0 else LISTED
        self.update_work += work
        return count

    @kernel
    def solve_transposed(self, x: Vector, listed: Integers, count: int) -> int:
        rows, values, starts, places = self.rows, self.values, self.starts, self.places
        for k in range(self.count - 1, 4 * len(x) - 1, -1):
            total = before = x[places[k]]
            for entry in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
                total -= values[entry] * x[rows[entry]]
            if abs(total) > self.least or before != 0:
                listed[count], count = places[k], count + (before == 0)
                x[places[k]] = total / self.pivots[k] if total != 0 else LISTED
        self.update_work += (self.size - starts[4 * len(x)]) // 2 + 4 * (self.count - 4 * len(x))
        count = self._substitute(_U_TRANSPOSED, x, listed, count)
        return self._substitute(_L_TRANSPOSED, x, listed, count)

    @kernel
    def _substitute(self, triangle: int, x: Vector, listed: Integers, count: int) -> int:
        """Go from mark to mark, until that has cost as much as a look at every eta would."""
        rows, values, starts, marks = self.rows, self.values, self.starts, self.marks
        order, least = len(x), self.least
        origin, step = (order - 1, -1) if triangle >= _U else (0, 1)
        for k in range(count):
            turn = origin + step * self.ranks[listed[k]]
            marks[turn >> 6] |= 1 << (turn & 63)
        work, count, turn, word = 2 * count, 0, -1, 0
        while True:
            is_sparse, turn = work < order, turn + 1
            if is_sparse:
                while word < len(marks) - 1 and marks[word] == 0:
                    word += 1
                turn = 64 * word + _lowest_bit(marks[word])
                marks[word] &= marks[word] - 1
            if turn >= order:
                break
            eta = np.uint64(triangle * order + turn)
            place = np.uint64(self.places[eta])
            if abs(x[place]) <= least:
                x[place] = 0.0
                continue
            known = x[place] = x[place] / self.pivots[eta]
            first, end = starts[eta], starts[eta + np.uint64(1)]
            listed[count], count, work = place, count + 1, work + end - first + 6
            for entry in range(np.uint64(first), np.uint64(end)):
                x[rows[entry]] -= known * values[entry]
                if is_sparse:
                    later = origin + step * self.ranks[rows[entry]]
                    marks[np.uint64(later >> 6)] |= 1 << (later & 63)
        for rest in range(word, len(marks)):
            marks[rest] = 0
        self.work += work + (len(marks) if is_sparse else order)
        return count
