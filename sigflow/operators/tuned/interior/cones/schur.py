"""What is left in the KKT matrix when semidefinite cones are eliminated: CᵀH⁻¹C.

Column j of C holds a symmetric matrix Aⱼ for each cone, its *term*, and entry (i, j) of the result
sums trace(Aᵢ U Aⱼ V), where V = W⁻¹. As in Fujisawa, Kojima and Nakata, "Exploiting sparsity in
primal-dual interior-point methods for semidefinite programming", the densest terms go first, and
U Aⱼ V is formed whole only if the later terms read much of it. Otherwise both terms are taken as
sums of dyads, and two terms of rank one cost two dot products however dense they are.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Indices, Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.symmetric import position_of, product
from sigflow.linalg.vectors import ramps
from sigflow.operators.tuned.interior.cones.dyads import Dyads

_BLAS_GAIN = 16  # how many entries a matrix product finds in the time that a loop finds one
_DENSE = 8  # dyads serve for products if they have so many times fewer entries
_FULL = 0.6  # a complement with more than this share, squared, of its entries is stored whole


class SchurComplement(Record):
    """Term t is Σ weight (eₚ e_qᵀ + e_q eₚᵀ) over its entries."""

    first_term: Integers
    column: Integers
    first_entry: Integers
    p: Indices
    q: Indices
    weight: Vector
    dyads: Dyads
    reads: Integers  # running total of the work to read each term, by entries or by dyads

    def __init__(self, C: Any, starts: Integers, offset: int) -> None:
        """Cone k has the rows of C from `starts[k]`, and column j is unknown `offset + j`."""
        self._width = offset + C.shape[1]
        rows = np.repeat(np.arange(C.shape[0]), C.indptr[1:] - C.indptr[:-1])[C.data != 0]
        columns, values = C.indices[C.data != 0], C.data[C.data != 0]
        cone = starts.searchsorted(rows, side="right") - 1
        _, term, counts = np.unique(
            cone * self._width + columns, return_inverse=True, return_counts=True
        )
        order = np.lexsort((-term, -counts[term], cone))
        cone, term = cone[order], term[order]
        p, q = position_of(rows[order] - starts[cone])
        self.p, self.q = p.astype(np.uint32), q.astype(np.uint32)
        values = values[order] * np.where(self.p == self.q, 1.0, np.sqrt(0.5))
        self.weight = np.where(self.p == self.q, values / 2, values)
        firsts = np.diff(term, prepend=-1).nonzero()[0]
        self.first_entry = np.append(firsts, len(term))
        self.column = offset + columns[order[firsts]].astype(np.int64)
        self.first_term = cone[firsts].searchsorted(np.arange(len(starts)))
        self.dyads = dyads = Dyads(self.first_entry, p, q, values)
        by_dyads = np.diff(dyads.starts[2 * dyads.first] // 2 + dyads.first)
        self.reads = np.append(0, np.minimum(by_dyads, np.diff(self.first_entry)).cumsum())
        self.cost = 40 * float((np.diff(self.first_term) ** 2.0).sum())

    def pattern(self, limit: float) -> tuple[Integers, Integers]:
        """The rows and columns of the complement's entries below the diagonal."""
        if min((np.diff(self.first_term) ** 2.0).sum(), self._width**2) > limit:
            raise TooMuchFill
        used = np.unique(self.column)
        if np.diff(self.first_term).max() < _FULL * len(used):
            shape = len(self.first_term) - 1, self._width
            touches = scipy.sparse.csr_array(
                (np.ones(len(self.column), bool), self.column.copy(), self.first_term), shape
            )
            rows, columns = (touches.T @ touches).tocoo().coords
            if len(rows) < (_FULL * len(used)) ** 2:
                return rows[rows > columns], columns[rows > columns]
        before = np.arange(len(used))
        return np.repeat(used, before), used[ramps(before)]

    @kernel
    def add(
        self, cone: int, U: Matrix, V: Matrix, sign: float, diagonal: Vector, lower: SparseMatrix
    ) -> None:
        """Add one cone's complement to a diagonal, and to a sorted strict lower triangle."""
        stop, starts = self.first_term[cone + 1], lower.starts
        traces = np.empty(stop - self.first_term[cone])
        for term in range(self.first_term[cone], stop):
            self._fill_traces(U, V, term, stop, traces)
            own = self.column[term]
            diagonal[own] += sign * traces[0]
            for later in range(term + 1, stop):
                i, j = max(own, self.column[later]), min(own, self.column[later])
                entry = _find(lower.indices, np.int64(starts[i]), np.int64(starts[i + 1]), j)
                lower.values[entry] += sign * traces[later - term]

    def are_low_rank(self, starts: Integers) -> Flags:
        """The cones whose terms would sum to a dense matrix, though their dyads are few."""
        reads, entries = np.diff([self.reads[self.first_term], self.first_entry[self.first_term]])
        are_low_rank: Flags = _DENSE * reads < np.minimum(entries, np.diff(starts))
        return are_low_rank

    @kernel
    def add_product(self, cone: int, factors: Vector, M: Matrix, out: Matrix) -> None:
        """out += Σ factorsⱼ Aⱼ M over the cone's terms."""
        for term in range(self.first_term[cone], self.first_term[cone + 1]):
            self.dyads.add_product(term, factors[self.column[term]], M, out)

    @kernel
    def _fill_traces(self, U: Matrix, V: Matrix, term: int, stop: int, traces: Vector) -> None:
        """The product of U A V = leftᵀ right with this term and with each later one."""
        dyads, first = self.dyads, self.dyads.first
        left, right = dyads.images(term, 0, U), dyads.images(term, 1, V)
        entries, reads = self.first_entry[stop] - self.first_entry[term], self.reads
        by_parts = 2 * len(left) * (reads[stop] - reads[term])
        is_whole = by_parts > entries + (len(left) + 4) * U.size / _BLAS_GAIN + 100
        whole = product(left, True, right, False) if is_whole else U
        for later in range(term, stop):
            start, end, trace = self.first_entry[later], self.first_entry[later + 1], 0.0
            if is_whole:
                for entry in range(np.uint64(start), np.uint64(end)):
                    p, q = self.p[entry], self.q[entry]
                    trace += self.weight[entry] * (whole[p, q] + whole[q, p])
            elif reads[later + 1] - reads[later] == end - start:
                for entry in range(np.uint64(start), np.uint64(end)):
                    p, q, value = self.p[entry], self.q[entry], 0.0
                    for r in range(len(left)):
                        value += left[r, p] * right[r, q] + left[r, q] * right[r, p]
                    trace += self.weight[entry] * value
            else:
                for dyad in range(first[later], first[later + 1]):
                    for r in range(len(left)):
                        trace += dyads.dot(2 * dyad, left[r]) * dyads.dot(2 * dyad + 1, right[r])
            traces[later - term] = trace


@kernel
def _find(columns: Indices, start: Any, stop: Any, column: int) -> int:
    guess = start + column - np.int64(columns[start])
    if guess < stop and columns[guess] == column:  # the row is full so far
        return int(guess)
    while stop - start > 1:
        middle = (start + stop) // 2
        start, stop = (middle, stop) if columns[middle] <= column else (start, middle)
    return int(start)
