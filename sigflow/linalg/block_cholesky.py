"""Cholesky factors of many packed symmetric matrices, which cost little where those are sparse."""

import math

import numpy as np

from sigflow._jit import Flags, Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.foreign import fortran
from sigflow.linalg.ldl.ordering import minimum_degree
from sigflow.linalg.symmetric import position_of
from sigflow.linalg.vectors import ramps

_dtrsm, _dtrsv, _dpotrf = (
    fortran("blas", "dtrsm"),
    fortran("blas", "dtrsv"),
    fortran("lapack", "dpotrf"),
)
_NO, _TRANSPOSED, _RIGHT, _UPPER = map(ord, "NTRU")
_ROOT_HALF = math.sqrt(0.5)
_LEAST_CORE = 12
_BLAS_GAIN = 4  # a row that is fuller than one part in so many is left to BLAS


class BlockCholesky(Record):
    """X = F Fᵀ for each block X of a packed vector.

    A block's rows are eliminated from the last place to the first, one by one while they are
    sparse. What is left, the *core*, goes to LAPACK. The zeros are found anew by each `factor`, so
    a pattern only guides the order.
    """

    starts: Integers
    first_row: Integers
    first_square: Integers
    rows: Integers  # the row at each place
    places: Integers
    is_reordered: Flags
    cores: Integers
    squares: Vector
    counts: Integers  # of each sparse row's entries
    columns: Indices  # their places, laid out as the packed vector is

    def __init__(self, starts: Integers, pattern: Flags | None = None) -> None:
        orders = np.sqrt(2 * (starts[1:] - starts[:-1])).astype(np.int64)
        self.starts, self.cores, self.is_reordered = starts, orders, np.zeros(len(orders), bool)
        self.first_row, self.first_square = np.zeros((2, len(starts)), np.int64)
        orders.cumsum(out=self.first_row[1:])
        (orders**2).cumsum(out=self.first_square[1:])
        self.rows = ramps(orders)
        self.places, self.counts = self.rows.copy(), np.empty_like(self.rows)
        self.squares, self.columns = (
            np.empty(self.first_square[-1]),
            np.empty(starts[-1], np.uint32),
        )
        if pattern is not None:
            for block in (orders > 2 * _LEAST_CORE).nonzero()[0].tolist():
                self._reorder(block, pattern[starts[block] : starts[block + 1]])

    def _reorder(self, block: int, pattern: Flags) -> None:
        if np.count_nonzero(pattern) * _BLAS_GAIN > len(pattern):
            return
        own, order = slice(*self.first_row[block : block + 2]), self.cores[block]
        p, q = position_of(pattern.nonzero()[0])
        ends = np.concatenate([[p[p != q], q[p != q]], [q[p != q], p[p != q]]], axis=1)
        starts = np.append(0, np.bincount(ends[0], minlength=order).cumsum())
        neighbours = ends[1, ends[0].argsort()].astype(np.uint32)
        self.rows[own] = minimum_degree(starts, neighbours, np.inf)[::-1]
        self.places[own], self.is_reordered[block] = self.rows[own].argsort(), True

    @kernel
    def square(self, block: int, squares: Vector) -> Matrix:
        """The block's part of a vector that is as long as `squares`, as a matrix."""
        order = self.first_row[block + 1] - self.first_row[block]
        entries = squares[self.first_square[block] : self.first_square[block + 1]]
        return entries.reshape((order, order))

    @kernel
    def factor(self, block: int, packed: Vector) -> bool:
        """Factor one block of a packed vector. False if it is not positive definite."""
        F, first, start = (
            self.square(block, self.squares),
            self.first_row[block],
            self.starts[block],
        )
        places, counts, core = self.places[first:], self.counts[first:], len(F)
        is_reordered = self.is_reordered[block]
        for i in range(len(F)):
            row, line = packed[start + i * (i + 1) // 2 :], F[i]
            for j in range(i):
                line[j] = 0.0 if is_reordered else _ROOT_HALF * row[j]
            F[places[i], places[i]] = row[i]
        for i in range(len(F) if is_reordered else 0):
            row = packed[start + i * (i + 1) // 2 :]
            for j in range(i):
                if row[j] != 0:
                    F[max(places[i], places[j]), min(places[i], places[j])] = _ROOT_HALF * row[j]
        while is_reordered and core > _LEAST_CORE:
            i, count = core - 1, 0
            line, columns = F[i], self.columns[start + i * (i + 1) // 2 :]
            for j in range(i):
                if line[j] != 0:
                    columns[count], count = j, count + 1
            if count * _BLAS_GAIN > i:
                break
            if not line[i] > 0:
                return False
            line[i], counts[i], core = math.sqrt(line[i]), count, i
            for a in range(count):
                line[columns[a]] /= line[i]
                target, multiplier = F[columns[a]], line[columns[a]]
                for b in range(a + 1):
                    target[columns[b]] -= multiplier * line[columns[b]]
        self.cores[block], info = core, np.empty(1, np.int32)
        _dpotrf(_UPPER, core, F, len(F), info)
        return bool(info[0] == 0)

    @kernel
    def divide(self, block: int, T: Matrix, transposed: bool) -> None:
        """Overwrite T with F⁻¹T, or with F⁻ᵀT."""
        F, first, core = self.square(block, self.squares), self.first_row[block], self.cores[block]
        rows, width, is_reordered = self.rows[first:], T.shape[1], self.is_reordered[block]
        if not transposed:
            for i in range(len(F) - 1, core - 1, -1):
                self._eliminate(block, F[i], i, T, False)
        part = np.empty((core, width)) if is_reordered else T
        for i in range(core if is_reordered else 0):
            own, given = part[i], T[rows[i]]
            for c in range(width):
                own[c] = given[c]
        if width == 1:
            _dtrsv(_UPPER, _NO if transposed else _TRANSPOSED, _NO, core, F, len(F), part, 1)
        else:
            way = _TRANSPOSED if transposed else _NO
            _dtrsm(_RIGHT, _UPPER, way, _NO, width, core, 1.0, F, len(F), part, width)
        for i in range(core if is_reordered else 0):
            own, given = part[i], T[rows[i]]
            for c in range(width):
                given[c] = own[c]
        if transposed:
            for i in range(core, len(F)):
                self._eliminate(block, F[i], i, T, True)

    @kernel
    def _eliminate(self, block: int, line: Vector, i: int, T: Matrix, transposed: bool) -> None:
        """The work of the sparse row at place i."""
        first, columns = (
            self.first_row[block],
            self.columns[self.starts[block] + i * (i + 1) // 2 :],
        )
        own, shrink = T[self.rows[first + i]], 1 / line[i]
        for a in range(self.counts[first + i]):
            other, weight = T[self.rows[first + columns[a]]], line[columns[a]]
            if transposed:
                for c in range(len(own)):
                    own[c] -= weight * other[c]
            else:
                for c in range(len(own)):
                    other[c] -= weight * shrink * own[c]
        for c in range(len(own)):
            own[c] *= shrink
