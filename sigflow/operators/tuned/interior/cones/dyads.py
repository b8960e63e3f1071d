"""Symmetric matrices as short sums of dyads a bᵀ, with a and b sparse."""

import numpy as np

from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.vectors import add_multiple

_MOST_RANK = 8
_ROUNDING = 1e-13  # an entry that cancels to this share of its terms is zero


class Dyads(Record):
    """A matrix of low rank has as many dyads as its rank. Any other has one for each nonzero row.

    Attributes:
        first: Each matrix's first dyad.
        starts: Where each vector's entries start. Dyad d has the vectors 2 d and 2 d + 1.
    """

    first: Integers
    starts: Indices
    rows: Indices
    values: Vector
    vectors: int

    def __init__(self, first_entry: Integers, p: Integers, q: Integers, value: Vector) -> None:
        """Each matrix has `value` at (p, q) and at (q, p) for a run of entries, with p ≥ q."""
        self.first = np.zeros(len(first_entry), np.int64)
        self.starts, self.rows = np.zeros((2, 4 * len(p) + 1), np.uint32)
        self.values = np.empty(4 * len(p))
        self._split(first_entry, p, q, value, *np.full((2, p.max(initial=0) + 1), -1))

    @kernel
    def _split(
        self,
        first_entry: Integers,
        p: Integers,
        q: Integers,
        value: Vector,
        slot: Integers,
        support: Integers,
    ) -> None:
        for matrix in range(len(first_entry) - 1):
            start, stop, size = first_entry[matrix], first_entry[matrix + 1], 0
            for entry in range(start, stop):
                for row in (p[entry], q[entry]):
                    if slot[row] < 0:
                        slot[row], support[size], size = size, row, size + 1
            A, unit = np.empty((size, size)), np.empty(size)
            for attempt in range(2):
                self.vectors = 2 * self.first[matrix]
                for i in range(size):
                    unit[i] = 0.0
                    for j in range(size):
                        A[i, j] = 0.0
                for entry in range(start, stop):
                    i, j = slot[p[entry]], slot[q[entry]]
                    A[i, j] = A[j, i] = value[entry]
                if attempt == 0 and self._add_low_rank(A, support, unit, 4 * (stop - start)):
                    break
                for i in range(size if attempt else 0):
                    unit[i] = 1.0
                    self._add(unit, support)
                    self._add(A[i], support)
                    unit[i] = 0.0
            self.first[matrix + 1] = self.vectors // 2
            for i in range(size):
                slot[support[i]] = -1

    @kernel
    def _add_low_rank(self, A: Matrix, support: Integers, column: Vector, room: int) -> bool:
        """Gaussian elimination with complete pivoting. False if it needs many steps or entries."""
        terms = np.empty(A.shape)  # the size of all that has been taken from each entry
        for rank in range(min(len(A) // 2, _MOST_RANK) + 1):
            largest, p, q = 0.0, 0, 0
            for i in range(len(A)):
                for j in range(len(A)):
                    terms[i, j] = terms[i, j] if rank else 0.0
                    if abs(A[i, j]) > largest:
                        largest, p, q = abs(A[i, j]), i, j
            if largest == 0 or rank == min(len(A) // 2, _MOST_RANK):
                return largest == 0
            row = A[p]
            for i in range(len(A)):
                column[i] = A[i, q] / row[q]
                room -= int(column[i] != 0) + int(row[i] != 0)
            if room < 0:
                break
            self._add(column, support)
            self._add(row, support)
            for i in range(len(A)):
                if i != p and column[i] != 0:
                    line, multiplier = A[i], column[i]
                    for j in range(len(A)):
                        left = line[j] - multiplier * row[j]
                        terms[i, j] += abs(multiplier * row[j])
                        line[j] = left if abs(left) > _ROUNDING * terms[i, j] else 0.0
            for j in range(len(A)):
                row[j] = 0.0
        return False

    @kernel
    def _add(self, vector: Vector, support: Integers) -> None:
        end = np.int64(self.starts[self.vectors])
        for i in range(len(vector)):
            if vector[i] != 0:
                self.rows[end], self.values[end] = support[i], vector[i]
                end += 1
        self.vectors += 1
        self.starts[self.vectors] = end

    @kernel
    def dot(self, vector: int, x: Vector) -> float:
        first = self.starts[vector]
        total = self.values[first] * x[self.rows[first]]
        for entry in range(first + np.uint32(1), self.starts[vector + 1]):
            total += self.values[entry] * x[self.rows[entry]]
        return float(total)

    @kernel
    def add_product(self, matrix: int, factor: float, M: Matrix, out: Matrix) -> None:
        """out += factor · A M."""
        images = self.images(matrix, 1, M)
        for dyad in range(len(images)):
            vector = 2 * (self.first[matrix] + dyad)
            for entry in range(self.starts[vector], self.starts[vector + 1]):
                add_multiple(factor * self.values[entry], images[dyad], out[self.rows[entry]])

    @kernel
    def images(self, matrix: int, side: int, M: Matrix) -> Matrix:
        """A row M a for each dyad a bᵀ of a matrix, or M b if `side` is 1. M is symmetric."""
        out = np.empty((self.first[matrix + 1] - self.first[matrix], len(M)))
        for dyad in range(len(out)):
            vector, image = 2 * (self.first[matrix] + dyad) + side, out[dyad]
            for c in range(len(image)):
                image[c] = 0.0
            for entry in range(self.starts[vector], self.starts[vector + 1]):
                value, row = self.values[entry], M[self.rows[entry]]
                for c in range(len(image)):
                    image[c] += value * row[c]
        return out
