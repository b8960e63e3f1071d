"""A program while it is being reduced, and the few changes that every reduction is made of."""

import numpy as np

from sigflow._jit import Flags, Indices, Integers, Record, Vector, kernel
from sigflow.linalg.editable import NONE, EditableMatrix
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.tuned.presolve.journal import (
    FIX,
    PRICE,
    SOLVE,
    Journal,
    difference,
    ordered,
)

_SHORT = 2
_GROWTH, _SPARE = 6, 100  # slots for each line, and besides: more than any one reduction takes
_SAME = 1e-13


class Draft(Record):
    """Lines are numbered as ports. The rows' costs are moved into those of the columns.

    Attributes:
        shifts: For each row, the total size of the terms that were moved into its bounds.
        is_stale: Whether a line has changed since it was last examined.
        urgent: A stack of the stale lines that are short or fixed.
        work: The entries visited so far.
    """

    matrix: EditableMatrix
    journal: Journal
    columns: int
    lower: Vector
    upper: Vector
    cost: Vector
    shifts: Vector
    is_kept: Flags
    is_stale: Flags
    is_urgent: Flags
    urgent: Integers
    urgent_count: int
    work: int

    def __init__(self, B: SparseMatrix, lower: Vector, upper: Vector, cost: Vector) -> None:
        self.columns, size = B.columns, len(cost)
        spaces = np.concatenate([np.bincount(B.indices, minlength=B.columns), B.lengths()])
        self.matrix = EditableMatrix(spaces, 2 * B.size + (_GROWTH + 2) * size + 2 * _SPARE)
        self.journal = Journal(size + 16, B.size + 2 * size + 8)
        self.lower, self.upper, self.cost = np.array([lower, upper, cost])
        self.shifts, self.urgent = np.zeros(size), np.empty(size, np.int64)
        (self.is_kept, self.is_stale), self.is_urgent = (
            np.ones((2, size), bool),
            np.zeros(size, bool),
        )
        self._fill(B)

    @kernel
    def _fill(self, B: SparseMatrix) -> None:
        for i in range(B.rows):
            for entry in range(B.starts[i], B.starts[i + 1]):
                j, value = np.int64(B.indices[entry]), B.values[entry]
                if value != 0:
                    self.matrix.insert(int(j), B.columns + i, value)
                    self.cost[j] += value * self.cost[B.columns + i]

    @kernel
    def reload(self, B: SparseMatrix) -> None:
        """Undo every change but those to `lower`, `upper` and `cost`, which the caller has set."""
        for line in range(len(self.cost)):
            self.matrix.lengths[line], self.shifts[line], self.is_urgent[line] = 0, 0.0, False
            self.is_kept[line] = self.is_stale[line] = True
        self.matrix.size = self.journal.count = self.journal.size = 0
        self.urgent_count = self.work = 0
        self._fill(B)

    def kept_matrix(self, kept: Integers, columns: int) -> SparseMatrix:
        """The first `columns` of the kept lines are columns."""
        starts, places = np.zeros(len(kept) - columns + 1, np.uint32), np.empty_like(self.urgent)
        self.matrix.lengths[kept[columns:]].cumsum(out=starts[1:])
        places[kept[columns:]] = starts[:-1]
        indices, values = np.empty(self.matrix.size, np.uint32), np.empty(self.matrix.size)
        self.deal(kept[:columns], places, indices, values)
        return SparseMatrix.from_rows(starts, indices, values, columns)

    @kernel
    def deal(self, columns: Integers, places: Integers, indices: Indices, values: Vector) -> None:
        matrix = self.matrix
        for k in range(len(columns)):
            first = matrix.starts[columns[k]]
            for slot in range(first, first + matrix.lengths[columns[k]]):
                row = matrix.across[slot]
                indices[places[row]], values[places[row]] = k, matrix.values[slot]
                places[row] += 1

    @kernel
    def has_room(self) -> bool:
        """Whether the matrix and the journal can take any one reduction."""
        journal = self.journal
        has_steps = journal.count + 8 <= len(journal.numbers)
        has_slots = self.matrix.room() >= _GROWTH * len(self.lower) + _SPARE
        return has_steps and has_slots and journal.size + len(self.lower) + 4 < len(journal.lines)

    @kernel
    def listed(self, line: int) -> tuple[int, int]:
        """Copy a line to the journal's end. Returns where its entries start and end there."""
        journal = self.journal
        self.work += self.matrix.lengths[line] + 1
        return journal.size, self.matrix.gather(line, journal.lines, journal.entries, journal.size)

    @kernel
    def touch(self, line: int) -> None:
        self.is_stale[line] = True
        is_fixed = line < self.columns and self.lower[line] == self.upper[line]
        if not self.is_urgent[line] and (self.matrix.lengths[line] <= _SHORT or is_fixed):
            self.urgent[self.urgent_count], self.is_urgent[line] = line, True
            self.urgent_count += 1

    @kernel
    def touch_around(self, line: int) -> None:
        first, length = self.matrix.starts[line], self.matrix.lengths[line]
        self.touch(line)
        self.work += length
        for slot in range(first, first + length):
            self.touch(self.matrix.across[slot])

    @kernel
    def drop(self, line: int) -> None:
        self.is_kept[line] = False
        while self.matrix.lengths[line]:
            self.touch(self.matrix.remove_last(line))

    @kernel
    def tighten(self, line: int, sign: float, bound: float) -> bool:
        """Raise the lower bound if `sign` is positive, else lower the upper. They never cross."""
        own, other = (self.lower, self.upper) if sign > 0 else (self.upper, self.lower)
        if abs(bound) == np.inf or sign * (bound - own[line]) <= _SAME * abs(bound):
            return False
        own[line] = bound if sign * (other[line] - bound) > _SAME * abs(bound) else other[line]
        self.touch_around(line)
        return True

    @kernel
    def shift(self, row: int, amount: float) -> None:
        self.lower[row] = difference(self.lower[row], amount)
        self.upper[row] = difference(self.upper[row], amount)
        self.shifts[row] += abs(amount)

    @kernel
    def fix(self, j: int, value: float) -> None:
        journal, (start, end) = self.journal, self.listed(j)
        numbers = journal.add(FIX, j, j, start, end)
        numbers[0], numbers[1] = value, self.cost[j]
        for k in range(start, end):
            self.shift(journal.lines[k], journal.entries[k] * value)
        self.drop(j)

    @kernel
    def note_solve(self, j: int, row: int, lower: float, upper: float) -> tuple[int, int]:
        """Have x[j] restored so that it satisfies the row. Returns where the row is listed."""
        start, end = self.listed(row)
        numbers = self.journal.add(SOLVE, j, row, start, end)
        numbers[0], numbers[1], numbers[2], numbers[3] = (
            self.lower[row],
            self.upper[row],
            lower,
            upper,
        )
        return start, end

    @kernel
    def eliminate(self, j: int, row: int, pivot: float, lower: float, upper: float) -> None:
        """Substitute for x[j] by the row, which is left to keep x[j] within these bounds.

        The row must be an equality, unless x[j] is nowhere else and costs nothing. If x[j] is
        elsewhere too, the bounds must be infinite, and the matrix must not grow.
        """
        matrix, journal = self.matrix, self.journal
        lines, entries, share = journal.lines, journal.entries, self.cost[j] / pivot
        start, end = self.note_solve(j, row, self.lower[j], self.upper[j])
        first, last = self.listed(j)
        journal.add(PRICE, j, row, first, last)[0] = self.cost[j]
        self.drop(j)
        if last - first > 1:
            self.drop(row)
        for k in range(start, end):
            self.cost[lines[k]] = difference(self.cost[lines[k]], share * entries[k])
        for entry in range(first, last):
            other, factor = lines[entry], entries[entry] / pivot
            if other == row:
                continue
            self.shift(other, factor * self.lower[row])
            for k in range(start, end):
                if lines[k] != j:
                    self._subtract(other, lines[k], factor * entries[k])
                    self.work += min(matrix.lengths[other], matrix.lengths[lines[k]])
        least, most = ordered(pivot * lower, pivot * upper)
        self.lower[row] = difference(self.lower[row], most)
        self.upper[row] = difference(self.upper[row], least)

    @kernel
    def _subtract(self, row: int, column: int, amount: float) -> None:
        matrix = self.matrix
        slot = matrix.find(row, column)
        if slot == NONE:
            matrix.insert(column, row, -amount)
            return
        matrix.assign(slot, difference(matrix.values[slot], amount))
        if matrix.values[slot] == 0:
            matrix.remove(slot)
