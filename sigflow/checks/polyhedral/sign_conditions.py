"""Sums that a proof needs to have a sign, how far rounding spoils them, and how to mend that."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Vector, kernel
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, StoredMatrix
from sigflow.linalg.projectors import projector

_STIFFNESS = 1e11
_PASSES = 3


class Leak(NamedTuple):
    """The worst sum of the wrong sign."""

    relative: float  # to its own terms
    balanced: float  # in the units of the whole matrix


class SignConditions(NamedTuple):
    """Conditions on the entries of M u, or of Mᵀu."""

    matrix: StoredMatrix
    transposed: bool
    units: Vector
    not_negative: Flags
    not_positive: Flags

    def sums(self, u: Vector) -> tuple[Vector, Vector]:
        """Each sum, and the total size of its terms."""
        sums, sizes = np.empty((2, len(self.units)))
        add_up = self.matrix.sum_terms_transposed if self.transposed else self.matrix.sum_terms
        add_up(u, sums, sizes)
        return sums, sizes

    def leak(self, sums: Vector, sizes: Vector) -> Leak:
        return Leak(*_leaks(sums, sizes, self.units, self.not_negative, self.not_positive))


def sharpened(u: Vector, conditions: list[SignConditions], leak: float) -> Vector:
    """u, changed by the least relative amounts that make its doubtful sums exactly zero."""
    if not all(isinstance(each.matrix, DenseMatrix | SparseMatrix) for each in conditions):
        return u
    support = np.flatnonzero(u)
    blocks: list[Any] = []
    for each in conditions:
        sums, sizes = each.sums(u)
        doubtful = (each.not_negative | each.not_positive) & (np.abs(sums) < 100 * leak * sizes)
        lines = each.matrix.array.T if each.transposed else each.matrix.array
        held = np.flatnonzero(doubtful)
        blocks.append(
            scipy.sparse.csr_array(lines[held][:, support]).multiply(1 / sizes[held, np.newaxis])
        )
    shares = scipy.sparse.csr_array(scipy.sparse.vstack(blocks).multiply(u[support]))
    block = projector(shares, None, np.repeat([1.0, _STIFFNESS], shares.shape[::-1]))
    factors = np.ones(len(support))
    for _ in range(_PASSES):
        change = np.concatenate([np.zeros(len(support)), shares @ factors])
        block.solve(change)
        factors -= change[: len(support)]
    mended = np.zeros(len(u))
    mended[support] = u[support] * np.where(factors > leak, factors, 0.0)
    return mended


@kernel
def _leaks(
    sums: Vector, sizes: Vector, units: Vector, not_negative: Flags, not_positive: Flags
) -> tuple[float, float]:
    relative = balanced = 0.0
    for i in range(len(sums)):
        if (sums[i] < 0 and not_negative[i]) or (sums[i] > 0 and not_positive[i]):
            relative = max(relative, abs(sums[i]) / sizes[i])
            balanced = max(balanced, abs(sums[i]) / units[i])
    return relative, balanced
