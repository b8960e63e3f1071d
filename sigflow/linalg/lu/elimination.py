"""Gaussian elimination with Markowitz's choice of pivots, finished by LAPACK once it is dense."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.linked import NONE, LinkedMatrix
from sigflow.linalg.lu.etas import EtaFile
from sigflow.linalg.maps import SparseMatrix

_THRESHOLD = 0.1  # the least share of its column's largest entry that a pivot may have
_SEARCHED = 4  # columns
_CANCELLED = 1e-14
_DENSE, _LEAST_DENSE = 0.2, 40  # LAPACK takes over at this density, if this many rows are left
_SLICE = 10_000_000  # operations between returns to Python
_MOST_ENTRIES = 30_000_000
_OVERHEAD = 50_000  # of a factorisation's calls


class SparseLU(Record):
    """Picks independent columns among some candidates, and factors the basis that they make.

    The matrix should be equilibrated. In `active` and `upper`, the rows come first, and then a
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
    active: LinkedMatrix  # what is still to be eliminated
    upper: LinkedMatrix  # U, less its diagonal
    least_pivot: float
    rank: int
    work: int
    left: int  # candidates that are neither chosen nor refused
    pivot_rows: Integers
    pivot_lines: Integers
    pivots: Vector
    later: Integers  # rings of the candidates of each length; a candidate is its line plus one
    earlier: Integers
    shortest: int
    lone_rows: Integers  # a stack of rows that had one entry
    lone_count: int
    rows: Integers  # the pivot's column
    entries: Vector
    multipliers: Vector  # the same by row, over the pivot; zero between steps
    seen: Integers

    def __init__(self, columns: SparseMatrix) -> None:
        self.columns, size = columns, columns.columns
        self.etas = EtaFile(size)
        self.chosen, self.pivot_rows, self.pivot_lines = np.empty((3, size), np.int64)
        self.lone_rows, self.rows, self.seen = np.zeros((3, size), np.int64)
        self.pivots, self.entries, self.multipliers = np.zeros((3, size))
        self.later, self.earlier = np.empty((2, size + 1 + columns.rows), np.int64)
        self.active, self.upper = LinkedMatrix(0, 0), LinkedMatrix(0, 0)

    def factor(
        self, candidates: Integers, least_pivot: float, pause: Callable[[], None] = lambda: None
    ) -> None:
        """Refuse each candidate that has no pivot this large. `pause` is called now and then."""
        size, self.least_pivot = len(self.chosen), least_pivot
        entries = int(self.columns.lengths()[candidates].sum())
        if len(self.active.lengths) != size + len(candidates):
            self.active = LinkedMatrix(size + len(candidates), 2 * entries)
            self.upper = LinkedMatrix(size + len(candidates), 2 * entries)
        self.active.clear()
        self.upper.clear()
        self.etas.count = self.etas.size = self.work = 0
        self._reserve(entries + size)
        self._load(candidates)
        while room := self._eliminate():
            pause()
            self._reserve(room)
        if self.left:
            self._finish_densely()
        self.etas.reserve(self.etas.size + 2 * self.upper.size)
        self._append_upper(candidates)
        self.etas.append_transposes()
        self.work += 10 * self.etas.size + 50 * size + _OVERHEAD

    def _reserve(self, room: int) -> None:
        if self.active.size + self.upper.size + self.etas.size + room > _MOST_ENTRIES:
            raise TooMuchFill
        for store in (self.active, self.upper, self.etas):
            store.reserve(room)

    @kernel
    def _load(self, candidates: Integers) -> None:
        size, columns = len(self.chosen), self.columns
        for node in range(size + 1 + len(candidates)):
            self.later[node] = self.earlier[node] = node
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
        """Returns 0 when what is left is nothing or dense, and otherwise the room to go on with."""
        active, work = self.active, 0
        while self.left:
            link = self._choose()
            if link == NONE:
                continue
            row, line = active.across[link], active.across[link ^ 1]
            room, rows = active.lengths[row] * active.lengths[line], len(self.chosen) - self.rank
            is_dense = (
                min(rows, self.left) > _LEAST_DENSE and active.size > _DENSE * rows * self.left
            )
            if is_dense and active.lengths[line] > 2:
                return 0
            free = min(active.room(), self.upper.room(), len(self.etas.values) - self.etas.size)
            if room > free or work > _SLICE:
                return int(room)
            work, self.work = work + room, self.work + 4 * room
            self._pivot(row, line, active.values[link >> 1])
        return 0

    @kernel
    def _choose(self) -> int:
        """The link, in its column, of a stable pivot with little fill. NONE after a refusal."""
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
                line = active.across[active.following[row]]
            elif node == length:
                length += 1
                node = self.later[length]
                continue
            else:
                line, node, searched = node - 1, self.later[node], searched + 1
            link, largest = active.following[line], 0.0
            while link != line:
                largest, link = max(largest, abs(active.values[link >> 1])), active.following[link]
            if largest < self.least_pivot:
                self._retire(line)
                return NONE
            link = active.following[line]
            while link != line:
                share = abs(active.values[link >> 1]) / largest
                fill = (active.lengths[active.across[link]] - 1) * (active.lengths[line] - 1)
                if share >= _THRESHOLD and fill + 1 - share < least:
                    best, least = link, fill + 1 - share
                link = active.following[link]
        return best

    @kernel
    def _retire(self, line: int) -> None:
        self._unfile(line)
        self.left -= 1
        while self.active.lengths[line]:
            link = self.active.following[line]
            self.active.remove(link)
            self._note_row(self.active.across[link])

    @kernel
    def _pivot(self, row: int, line: int, pivot: float) -> None:
        active, rows, multipliers = self.active, self.rows, self.multipliers
        count = active.gather(line, rows, self.entries, 0)
        for k in range(count):
            self.entries[k] = multipliers[rows[k]] = self.entries[k] / pivot
        self._record(row, line, pivot, count)
        self._retire(line)
        while active.lengths[row]:
            link = active.following[row]
            other, value = active.across[link], active.values[link >> 1]
            active.remove(link)
            self.upper.insert(row, other, value)
            link = active.following[other] if count > 1 else other
            while link != other:
                i, after = active.across[link], active.following[link]
                if multipliers[i] != 0:
                    self.seen[i] = other
                    active.values[link >> 1] -= multipliers[i] * value
                    if abs(active.values[link >> 1]) < _CANCELLED:
                        active.remove(link)
                link = after
            for k in range(count):
                if self.seen[rows[k]] != other and rows[k] != row:
                    active.insert(rows[k], other, -self.entries[k] * value)
                self.seen[rows[k]] = NONE
            self._file(other)
        for k in range(count):
            multipliers[rows[k]] = 0.0

    @kernel
    def _record(self, row: int, line: int, pivot: float, count: int) -> None:
        """Keep a pivot, with the first `count` of `rows` and `entries` as its column of L."""
        self.etas.append(row, 1.0, self.rows, self.entries, count)
        self.pivot_rows[self.rank], self.pivot_lines[self.rank] = row, line
        self.pivots[self.rank] = pivot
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
            for i in range(k):
                self.upper.insert(rows[i], lines[k], factors[k, i])
            for i in range(k, len(rows)):
                self.rows[i - k], self.entries[i - k] = rows[i], factors[k, i]
            self._record(rows[k], lines[k], factors[k, k], len(rows) - k)

    @kernel
    def _append_upper(self, candidates: Integers) -> None:
        size = len(self.chosen)
        for step in range(self.rank):
            self.chosen[self.pivot_rows[step]] = candidates[self.pivot_lines[step] - size]
        for row in range(size):
            if self.chosen[row] == NONE:
                self._record(row, NONE, 1.0, 0)
        for step in range(size - 1, -1, -1):
            row, line = self.pivot_rows[step], self.pivot_lines[step]
            count = 0 if line == NONE else self.upper.gather(line, self.rows, self.entries, 0)
            self.etas.append(row, self.pivots[step], self.rows, self.entries, count)
