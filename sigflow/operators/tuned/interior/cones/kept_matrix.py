"""The matrix that is factored: M + H on the kept unknowns, with the Schur complement added.

Each second-order cone has two more unknowns, whose rows hold its impedance's spikes, so that a
large cone stays sparse. With the multipliers' rows negated, the whole is quasi-definite.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Integers, Matrix, Vector
from sigflow.linalg.ldl import SparseLDL
from sigflow.linalg.maps import SparseMatrix
from sigflow.operators.tuned.interior.cones.complementarity import Complementarity
from sigflow.operators.tuned.interior.cones.impedances.semidefinite import ramps

_SHORT = 6  # a line of so few entries is eliminated first, with no search for the best order
_LONG, _BUNDLE = 48, 24  # lines of so many entries or more are eliminated so many at a time


class KeptMatrix:
    """A diagonal and the rows of a strict lower triangle, for impedances to add to.

    Attributes:
        spikes: The end of `lower`, which is the spikes' rows.
    """

    def __init__(self, system: Complementarity, own: Any, pattern: Any, limit: float) -> None:
        lower, self._kept = _lower_triangle(own, pattern + _bundles(own)), own.shape[0]
        sizes = system.second_order_sizes
        heads = np.repeat(system.parts[2].start + np.cumsum(sizes) - sizes, 2)
        lengths = np.repeat(sizes, 2)
        self.starts = np.concatenate([lower.indptr, lower.nnz + np.cumsum(lengths)])
        self.columns = np.concatenate([lower.indices, np.repeat(heads, lengths) + ramps(lengths)])
        self._own_lower, self._own_diagonal = lower.data, own.diagonal()
        spike_signs = np.resize([-1.0, 1.0], len(heads))
        self.lower = np.zeros(len(self.columns))
        self.diagonal = np.concatenate([self._own_diagonal, spike_signs])
        self.spikes = self.lower[lower.nnz :]

        self._flips = np.concatenate([system.signs[: self._kept], system.signs[heads]])
        signs = self._flips * np.concatenate([np.ones(self._kept), spike_signs])
        in_cone = np.zeros(len(signs), bool)
        in_cone[system.parts[0].stop : self._kept] = True
        self._prepare_factor(signs, in_cone, limit)

    def _prepare_factor(self, signs: Vector, in_cone: Flags, limit: float) -> None:
        """Lines too long to be ordered keep their places, so the larger side's cones go first."""
        size = len(signs)
        first = max((in_cone & (self._flips == side) for side in (1, -1)), key=np.count_nonzero)
        self._order = np.argsort(2 - first.astype(np.int8) - in_cone, kind="stable")
        self._place = np.empty(size, np.int32)
        self._place[self._order] = np.arange(size)
        labels, starts = np.arange(1.0, len(self.columns) + 1), self.starts.astype(np.int32)
        half = scipy.sparse.csr_array((labels, self._place[self.columns], starts), (size, size))
        mirrored = half[self._order].T.tocsr()
        whole = mirrored + mirrored.T.tocsr()  # transposing sorts the entries
        self._sources = whole.data.astype(np.int64) - 1
        self._entry_flips = np.repeat(self._flips, np.diff(self.starts))[self._sources]
        short = first[self._order] & (np.diff(whole.indptr) <= _SHORT)
        leaves = short & (whole @ short == 0)
        self._factor = SparseLDL(SparseMatrix(whole), signs[self._order], leaves, limit)

    def clear(self, shifts: Vector) -> None:
        """Leave only M, with shifts on its diagonal."""
        self.lower[: len(self._own_lower)] = self._own_lower
        self.diagonal[: self._kept] = self._own_diagonal + shifts

    def dense(self) -> Matrix:
        """The whole matrix, with no row negated."""
        shape = len(self.diagonal), len(self.diagonal)
        lower = scipy.sparse.csr_array((self.lower, self.columns, self.starts), shape).toarray()
        whole: Matrix = lower + lower.T * np.outer(self._flips, self._flips)
        np.fill_diagonal(whole, self.diagonal)
        return whole

    def factor(self) -> None:
        self._factor.set_values(self.lower[self._sources] * self._entry_flips)
        self._factor.factor((self.diagonal * self._flips)[self._order])

    def solve(self, rhs: Vector) -> Vector:
        work, places = np.zeros(len(self._flips)), self._place[: self._kept]
        work[places] = rhs * self._flips[: self._kept]
        self._factor.solve(work)
        return work[places]


def _lower_triangle(matrix: Any, pattern: Any) -> Any:
    """The entries below the diagonal, sorted, with a zero wherever only the pattern has one."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    below, extra = matrix.indices < rows, scipy.sparse.tril(pattern, -1)
    values = np.concatenate([matrix.data[below], np.zeros(extra.nnz)])
    places = np.append(rows[below], extra.row), np.append(matrix.indices[below], extra.col)
    return scipy.sparse.csr_array((values, places), matrix.shape)


def _bundles(matrix: Any) -> Any:
    """Links among neighbouring long lines of one shape, so that BLAS eliminates them together."""
    lengths: Integers = np.diff(matrix.indptr)
    lines = np.flatnonzero(lengths >= _LONG)
    ends = matrix.indices[[matrix.indptr[lines], matrix.indptr[lines + 1] - 1]]
    is_full = lengths[lines] > 0.8 * (ends[1] - ends[0])
    lines, ends = lines[is_full], ends[:, is_full]
    shape = np.cumsum(np.diff(ends, prepend=-1).any(axis=0))
    is_first = ramps(np.bincount(shape)) % _BUNDLE == 0
    members = scipy.sparse.csr_array(
        (np.ones(len(lines), bool), lines, np.append(np.flatnonzero(is_first), len(lines))),
        (int(is_first.sum()), matrix.shape[0]),
    )
    return members.T @ members
