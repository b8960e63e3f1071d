"""Gaussian elimination with Markowitz's choice of pivots, finished by LAPACK once it is dense."""

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.editable import NONE, EditableMatrix
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.lu.etas import EtaFile
from sigflow.linalg.maps import SparseMatrix

_THRESHOLD = 0.1  # the least share of its column's largest entry that a pivot may have
_SEARCHED = 4  # columns
_CANCELLED = 1e-14
_DENSE, _LEAST_DENSE = 0.2, 40  # LAPACK takes over at this density, if this many rows are left
_SLICE = 40_000_000  # operations between returns to Python
_MOST_ENTRIES = 20_000_000
_OVERHEAD = 50_000  # of a factorisation's calls
_NOTHING = EditableMatrix(np.zeros(0, np.int64), 0)


class SparseLU(Record):
    """Picks independent columns among some candidates, and factors the basis that they make.

    The matrix should be equilibrated. In `active`, the rows come first, and then a
    line for each candidate.

    Attributes:
        columns: The transpose of the matrix.
        chosen: The column at each place of the basis; NONE stands for that place's unit vector.
        etas: The basis.
        work: What the last factorisation cost, counted in the entries of a solve.

    >>> import scipy.sparse
    >>> lu = SparseLU(SparseMatrix(scipy.sparse.csr_array([[1.0, 1.0], [1.0, 1.0]])))
    >>> lu.factor(np.array([0, 1]), 1e-9)
    >>> int((lu.chosen != NONE).sum())
    1
    """

    columns: SparseMatrix
    chosen: Integers
    etas: EtaFile
    active: EditableMatrix  # what is still to be eliminated
    upper: EtaFile  # Uᵀ, whose entries are listed by their lines until these have their places
    least_pivot: float
    rank: int
    work: int
    left: int  # candidates that are neither chosen nor refused
    places: Integers  # of each line that is chosen, else NONE
    later: Integers  # rings of the candidates of each length; a candidate is its line plus one
    earlier: Integers
    shortest: int
    lone_rows: Integers  # a stack of rows that had one entry
    lone_count: int
    lines: Integers  # the pivot's row
    row_entries: Vector
    rows: Integers  # the pivot's column
    entries: Vector
    multipliers: Vector  # the same by row, over the pivot; zero between steps
    seen: Integers

    def __init__(self, columns: SparseMatrix) -> None:
        self.columns, size = columns, columns.columns
        self.etas, self.upper = EtaFile(size, 60 * size), EtaFile(size, 20 * size)
        self.chosen, self.lone_rows, self.rows, self.seen = np.zeros((4, size), np.int64)
        self.entries, self.multipliers = np.zeros((2, size))
        self.later, self.earlier, self.places = np.empty((3, size + 1 + columns.rows), np.int64)
        self.lines, self.row_entries = np.empty(columns.rows, np.int64), np.empty(columns.rows)
        self.active = _NOTHING

    def factor(self, candidates: Integers, least_pivot: float) -> None:
        """Refuse each candidate that has no pivot this large."""
        size, self.least_pivot = len(self.chosen), least_pivot
        spaces = np.zeros(size + len(candidates), np.int64)
        entries = self._count(candidates, spaces)
        self.etas.count = self.etas.size = self.upper.count = self.upper.size = self.work = 0
        self.active = EditableMatrix(spaces, 2 * entries)
        self._reserve(entries + size)
        self._load(candidates)
        while (room := self._eliminate()) != NONE:
            checkpoint()
            self._reserve(size + len(candidates))
            self.active.reserve(room)
        if self.left:
            self._finish_densely()
        self.etas.reserve(self.etas.size + 2 * self.upper.size)
        self._append_upper(candidates)
        self.etas.append_transposes()
        self.work += 10 * self.etas.size + 50 * size + _OVERHEAD

    def _reserve(self, room: int) -> None:
        if self.active.size + self.upper.size + self.etas.size + room > _MOST_ENTRIES:
            raise TooMuchFill
        self.upper.reserve(room)
        self.etas.reserve(room)

    @kernel
    def _count(self, candidates: Integers, lengths: Integers) -> int:
        size, starts, total = len(self.chosen), self.columns.starts, 0
        for k in range(len(candidates)):
            for entry in range(starts[candidates[k]], starts[candidates[k] + 1]):
                lengths[self.columns.indices[entry]] += 1
                lengths[size + k] += 1
            total += lengths[size + k]
        return total

    @kernel
    def _load(self, candidates: Integers) -> None:
        size, columns = len(self.chosen), self.columns
        for node in range(size + 1 + len(candidates)):
            self.later[node] = self.earlier[node] = node
            self.places[node] = NONE
        self.rank, self.left, self.shortest, self.lone_count = 0, len(candidates), 0, 0
        for k in range(len(candidates)):
            for entry in range(columns.starts[candidates[k]], columns.starts[candidates[k] + 1]):
                if columns.values[entry] != 0:
                    row = np.int64(columns.indices[entry])
                    self.active.insert(int(row), size + k, columns.values[entry])
            self._file(size + k)
        for i in range(size):
            self.chosen[i] = self.seen[i] = NONE
            self._note_row(i)

    @kernel
    def _file(self, line: int) -> None:
        """Move a candidate to the ring of its length."""
        self._unfile(line)
        node, head = line + 1, self.active.lengths[line]
        self.later[node], self.earlier[node] = head, self.earlier[head]
        self.later[self.earlier[head]] = node
        self.earlier[head], self.shortest = node, min(self.shortest, head)

    @kernel
    def _unfile(self, line: int) -> None:
        before, after = self.earlier[line + 1], self.later[line + 1]
        self.later[before], self.earlier[after] = after, before

    @kernel
    def _note_row(self, row: int) -> None:
        if self.active.lengths[row] == 1 and self.lone_count < len(self.lone_rows):
            self.lone_rows[self.lone_count] = row
            self.lone_count += 1

    @kernel
    def _eliminate(self) -> int:
        """NONE when what is left is nothing or dense; else the room that `active` needs next."""
        active, etas, upper, last = self.active, self.etas, self.upper, self.work + _SLICE
        while self.left:
            slot = self._choose()
            if slot == NONE:
                continue
            row, line = active.across[slot], active.across[active.twins[slot]]
            width, height = active.lengths[row], active.lengths[line]
            rows = len(self.chosen) - self.rank
            is_dense = (
                min(rows, self.left) > _LEAST_DENSE and active.size > _DENSE * rows * self.left
            )
            if is_dense and height > 2:
                return NONE
            room = active.room_to_grow(row, height - 2) + active.room_to_grow(line, width - 2)
            is_full = etas.size + height > len(etas.values) or upper.size + width > len(
                upper.values
            )
            if is_full or room > active.room() or self.work > last:
                return int(room)
            self.work += 4 * width * height
            self._pivot(row, line, active.values[slot])
        return NONE

    @kernel
    def _choose(self) -> int:
        """The slot, in its column, of a stable pivot with little fill. NONE after a refusal."""
        active, best, least, searched = self.active, NONE, np.inf, 0
        while self.later[self.shortest] == self.shortest:
            self.shortest += 1
        length = self.shortest
        node = self.later[length]
        while searched < min(_SEARCHED, self.left) and least > (length - 1) ** 2:
            if length > 1 and self.lone_count:
                self.lone_count -= 1
                row = self.lone_rows[self.lone_count]
                if active.lengths[row] != 1:
                    continue
                line = active.across[active.starts[row]]
            elif node == length:
                length += 1
                node = self.later[length]
                continue
            else:
                line, node, searched = node - 1, self.later[node], searched + 1
            first, largest = active.starts[line], 0.0
            for slot in range(first, first + active.lengths[line]):
                largest = max(largest, abs(active.values[slot]))
            if largest < self.least_pivot:
                self._retire(line)
                return NONE
            for slot in range(first, first + active.lengths[line]):
                share = abs(active.values[slot]) / largest
                fill = (active.lengths[active.across[slot]] - 1) * (active.lengths[line] - 1)
                if share >= _THRESHOLD and fill + 1 - share < least:
                    best, least = slot, fill + 1 - share
        return best

    @kernel
    def _retire(self, line: int) -> None:
        self._unfile(line)
        self.left -= 1
        while self.active.lengths[line]:
            self._note_row(self.active.remove_last(line))

    @kernel
    def _pivot(self, row: int, line: int, pivot: float) -> None:
        active, rows, multipliers = self.active, self.rows, self.multipliers
        height = active.gather(line, rows, self.entries, 0)
        for k in range(height):
            self.entries[k] = multipliers[rows[k]] = self.entries[k] / pivot
        self._retire(line)
        width = active.gather(row, self.lines, self.row_entries, 0)
        self._record(row, line, pivot, height, width)
        for each in range(width - 1, -1, -1):
            other, value = active.remove_last(row), self.row_entries[each]
            first = active.starts[other]
            for slot in range(
                first + (active.lengths[other] if height > 1 else 0) - 1, first - 1, -1
            ):
                i = active.across[slot]
                if multipliers[i] != 0:
                    self.seen[i] = other
                    active.assign(slot, active.values[slot] - multipliers[i] * value)
                    if abs(active.values[slot]) < _CANCELLED:
                        active.remove(slot)
            for k in range(height):
                if self.seen[rows[k]] != other and rows[k] != row:
                    active.insert(rows[k], other, -self.entries[k] * value)
                self.seen[rows[k]] = NONE
            self._file(other)
        for k in range(height):
            multipliers[rows[k]] = 0.0

    @kernel
    def _record(self, row: int, line: int, pivot: float, height: int, width: int) -> None:
        """Keep a pivot, with so much of its column as L's and of its row as U's."""
        self.etas.append(row, 1.0, self.rows, self.entries, height)
        self.upper.append(row, pivot, self.lines, self.row_entries, width)
        self.places[line] = row
        self.rank += 1

    def _finish_densely(self) -> None:
        from scipy.linalg.lapack import dgetrf

        size, filled = len(self.chosen), self.active.lengths.nonzero()[0]
        rows, lines = filled[filled < size], filled[filled >= size]
        self._reserve(len(rows) * min(len(rows), len(lines)))
        self.seen[rows] = np.arange(len(rows))
        block = np.zeros((len(lines), len(rows)))
        self._spread(lines, block)
        kept = np.argsort(self.active.lengths[lines], kind="stable")[: len(rows)]
        while len(kept):  # each pass refuses the columns that turn out to be dependent
            factors, swaps, _ = dgetrf(block[kept].T, overwrite_a=True)
            (weak,) = (np.abs(factors.diagonal()) < _THRESHOLD * self.least_pivot).nonzero()
            if not len(weak):
                self._take_dense(factors.T, swaps.astype(np.int64), rows, lines[kept])
                return
            kept = np.delete(kept, weak)

    @kernel
    def _spread(self, lines: Integers, block: Matrix) -> None:
        for k in range(len(lines)):
            for entry in range(self.active.gather(lines[k], self.rows, self.entries, 0)):
                block[k, self.seen[self.rows[entry]]] = self.entries[entry]

    @kernel
    def _take_dense(
        self, factors: Matrix, swaps: Integers, rows: Integers, lines: Integers
    ) -> None:
        for k in range(len(swaps)):
            rows[k], rows[swaps[k]] = rows[swaps[k]], rows[k]
        for k in range(len(swaps)):
            for j in range(k + 1, len(lines)):
                self.lines[j - k - 1], self.row_entries[j - k - 1] = lines[j], factors[j, k]
            for i in range(k, len(rows)):
                self.rows[i - k], self.entries[i - k] = rows[i], factors[k, i]
            self._record(rows[k], lines[k], factors[k, k], len(rows) - k, len(lines) - k - 1)

    @kernel
    def _append_upper(self, candidates: Integers) -> None:
        size, upper = len(self.chosen), self.upper
        for k in range(len(candidates)):
            if self.places[size + k] != NONE:
                self.chosen[self.places[size + k]] = candidates[k]
        for row in range(size):
            if self.chosen[row] == NONE:
                self._record(row, row, 1.0, 0, 0)
        for step in range(size):
            count = 0
            for entry in range(upper.starts[step], upper.starts[step + 1]):
                if self.places[upper.rows[entry]] != NONE:
                    self.rows[count] = self.places[upper.rows[entry]]
                    self.entries[count], count = upper.values[entry], count + 1
            self.etas.append(upper.places[step], upper.pivots[step], self.rows, self.entries, count)
