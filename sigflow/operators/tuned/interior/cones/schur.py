"""What is left in the KKT matrix when semidefinite cones are eliminated: CᵀH⁻¹C.

Column j of C holds a symmetric matrix Aⱼ for each cone, its *term*, and entry (i, j) of the result
sums trace(Aᵢ G Aⱼ G) with G = RᵀR. As in Fujisawa, Kojima and Nakata, "Exploiting sparsity in
primal-dual interior-point methods for semidefinite programming", the densest terms go first, and
G Aⱼ G is formed whole only if the later terms read much of it.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.symmetric import product

_BLAS_GAIN = 16  # how many entries a matrix product finds in the time that a loop finds one


class SchurComplement(Record):
    """Term t is Σ weight (eₚ e_qᵀ + e_q eₚᵀ) / 2 over its entries."""

    first_term: Integers
    column: Integers
    first_entry: Integers
    p: Integers
    q: Integers
    weight: Vector

    def __init__(self, C: Any, starts: Integers, offset: int) -> None:
        """Cone k has the rows of C from `starts[k]`, and column j is unknown `offset + j`."""
        self._width = offset + C.shape[1]
        entries = C.tocoo()
        cone = np.searchsorted(starts, entries.row, side="right") - 1
        _, term, counts = np.unique(
            cone * self._width + entries.col, return_inverse=True, return_counts=True
        )
        order = np.lexsort((-term, -counts[term], cone))
        cone, place = cone[order], (entries.row - starts[cone])[order]
        self.p = ((np.sqrt(8 * place + 1) - 1) // 2).astype(np.int64)
        self.q = place - self.p * (self.p + 1) // 2
        self.weight = entries.data[order] * np.where(self.p == self.q, 1.0, np.sqrt(2))
        self.first_entry = np.flatnonzero(np.diff(term[order], prepend=-1, append=-2))[
            : len(counts) + 1
        ]
        firsts = self.first_entry[:-1]
        self.column = offset + entries.col[order][firsts].astype(np.int64)
        self.first_term = np.searchsorted(cone[firsts], np.arange(len(starts)))
        self.cost = 40 * float((np.diff(self.first_term) ** 2.0).sum())

    def pattern(self, limit: float) -> tuple[Integers, Integers]:
        """The rows and columns of the complement's entries below the diagonal."""
        if min((np.diff(self.first_term) ** 2.0).sum(), self._width**2) > limit:
            raise TooMuchFill
        shape = len(self.first_term) - 1, self._width
        touches = scipy.sparse.csr_array(
            (np.ones(len(self.column), bool), self.column.copy(), self.first_term), shape
        )
        rows, columns = (touches.T @ touches).tocoo().coords
        return rows[rows > columns], columns[rows > columns]

    @kernel
    def add(self, cone: int, G: Matrix, sign: float, diagonal: Vector, lower: SparseMatrix) -> None:
        """Add one cone's complement to a diagonal, and to a sorted strict lower triangle."""
        stop, starts = self.first_term[cone + 1], lower.starts
        traces = np.empty(stop - self.first_term[cone])
        for term in range(self.first_term[cone], stop):
            self._fill_traces(G, term, stop, traces)
            own = self.column[term]
            diagonal[own] += sign * traces[0]
            for later in range(term + 1, stop):
                i, j = max(own, self.column[later]), min(own, self.column[later])
                entry = _find(lower.indices, np.int64(starts[i]), np.int64(starts[i + 1]), j)
                lower.values[entry] += sign * traces[later - term]

    @kernel
    def _fill_traces(self, G: Matrix, term: int, stop: int, traces: Vector) -> None:
        """The product of G A G with this term and with each later one."""
        left, right = self._halves(G, term)
        wanted = self.first_entry[stop] - self.first_entry[term]
        is_whole = wanted * _BLAS_GAIN > G.size + 400
        whole = product(left, True, right, False) if is_whole else G
        for later in range(term, stop):
            trace = 0.0
            for entry in range(self.first_entry[later], self.first_entry[later + 1]):
                p, q, value = self.p[entry], self.q[entry], 0.0
                if is_whole:
                    value = whole[p, q]
                else:
                    for r in range(len(left)):
                        value += left[r, p] * right[r, q]
                trace += self.weight[entry] * value
            traces[later - term] = trace

    @kernel
    def _halves(self, G: Matrix, term: int) -> tuple[Matrix, Matrix]:
        """The rows of G and of A G in which A has entries, so that G A G = leftᵀ right."""
        order, first, stop = len(G), self.first_entry[term], self.first_entry[term + 1]
        slot, count = np.empty(order, np.int64), 0
        for i in range(order):
            slot[i] = -1
        most = min(order, 2 * (stop - first))
        left, right = np.empty((most, order)), np.empty((most, order))
        for entry in range(first, stop):
            half = self.weight[entry] / 2
            for row, other in ((self.p[entry], self.q[entry]), (self.q[entry], self.p[entry])):
                if slot[row] < 0:
                    for i in range(order):
                        left[count, i], right[count, i] = G[row, i], 0.0
                    slot[row], count = count, count + 1
                target, source = right[slot[row]], G[other]
                for i in range(order):
                    target[i] += half * source[i]
        return left[:count], right[:count]


@kernel
def _find(columns: Indices, start: int, stop: int, column: int) -> int:
    guess = start + column - np.int64(columns[start])
    if guess < stop and columns[guess] == column:  # the row is full so far
        return int(guess)
    while stop - start > 1:
        middle = (start + stop) // 2
        start, stop = (middle, stop) if columns[middle] <= column else (start, middle)
    return start
