"""The matrix that is factored: M + H on the kept unknowns, with the Schur complement added.

Each second-order cone has two more unknowns, whose rows hold its impedance's spikes, so that a
large cone stays sparse. With the multipliers' rows negated, the whole is quasi-definite.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Matrix, Vector
from sigflow.linalg.ldl import SparseLDL
from sigflow.operators.matching.cones.complementarity import Complementarity
from sigflow.operators.matching.cones.impedances.semidefinite import ramps

_SHORT = 6  # a line of so few entries is eliminated first, with no search for the best order


class KeptMatrix:
    """A diagonal and the rows of a strict lower triangle, for impedances to add to.

    Attributes:
        spikes: The end of `lower`, which is the spikes' rows.
    """

    def __init__(self, system: Complementarity, own: Any, pattern: Any, limit: float) -> None:
        # The imaginary part holds places open for the Schur complement.
        lower = scipy.sparse.tril(own + 1j * pattern, -1, format="csr")
        lower.sum_duplicates()
        sizes, self._kept = system.second_order_sizes, own.shape[0]
        heads = np.repeat(system.parts[2].start + np.cumsum(sizes) - sizes, 2)
        lengths = np.repeat(sizes, 2)
        self.starts = np.concatenate([lower.indptr, lower.nnz + np.cumsum(lengths)])
        self.columns = np.concatenate([lower.indices, np.repeat(heads, lengths) + ramps(lengths)])
        self._own_lower, self._own_diagonal = lower.data.real.copy(), own.diagonal()
        spike_signs = np.resize([-1.0, 1.0], len(heads))
        self.lower = np.zeros(len(self.columns))
        self.diagonal = np.concatenate([self._own_diagonal, spike_signs])
        self.spikes = self.lower[lower.nnz :]

        self._flips = np.concatenate([system.signs[: self._kept], system.signs[heads]])
        self._entry_flips = np.repeat(self._flips, np.diff(self.starts))
        size, labels = len(self._flips), np.arange(1.0, len(self.columns) + 1)
        half = scipy.sparse.csr_array((labels, self.columns, self.starts), (size, size))
        self._whole = (half + half.T).tocsr()
        self._sources = self._whole.data.astype(np.int64) - 1
        signs = self._flips * np.concatenate([np.ones(self._kept), spike_signs])
        leaves = self._leaves(system.parts[0].stop)
        self._sparse = SparseLDL(self._whole, signs, leaves, limit, factored=False)

    def _leaves(self, free: int) -> Flags:
        """Unknowns in cones, all on one side, with short lines that touch none of the others."""
        short = np.diff(self._whole.indptr) <= _SHORT
        short[:free] = short[self._kept :] = False
        leaves = max((short & (self._flips == side) for side in (1, -1)), key=np.count_nonzero)
        apart: Flags = leaves & (self._whole @ leaves == 0)
        return apart

    def clear(self, shifts: Vector) -> None:
        """Leave only M, with shifts on its diagonal."""
        self.lower[: len(self._own_lower)] = self._own_lower
        self.diagonal[: self._kept] = self._own_diagonal + shifts

    def dense(self) -> Matrix:
        """The whole matrix, with no row negated."""
        self._whole.data = (self.lower * self._entry_flips)[self._sources]
        matrix: Matrix = self._whole.toarray() * self._flips[:, None]
        np.fill_diagonal(matrix, self.diagonal)
        return matrix

    def factor(self) -> None:
        self._sparse.set_values((self.lower * self._entry_flips)[self._sources])
        self._sparse.factor(self.diagonal * self._flips)

    def solve(self, rhs: Vector) -> Vector:
        work = np.zeros(len(self._flips))
        np.multiply(rhs, self._flips[: self._kept], out=work[: self._kept])
        self._sparse.solve(work)
        return work[: self._kept]
