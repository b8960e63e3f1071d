"""The projection for a dense matrix, by a Cholesky factor of the smaller Gram matrix."""

import copy
from typing import Self

import numpy as np
from scipy.linalg import blas, lapack

from sigflow._jit import Matrix, Vector, kernel
from sigflow._jit.foreign import fortran
from sigflow.linalg.maps import DenseMatrix
from sigflow.linalg.projectors.base import Projector

_dtrsv = fortran("blas", "dtrsv")
_LOWER, _PLAIN, _TRANSPOSED = ord("L"), ord("N"), ord("T")
_BLOCK = 512  # lines scaled at a time, which bounds the memory taken


class DenseProjector(Projector):
    """Factors W_z⁻¹ + B W_x⁻¹ Bᵀ if B is wide and P diagonal, and else P + W_x + Bᵀ W_z B."""

    name = "dense"

    B: DenseMatrix
    wide: bool
    gains: Vector  # the reciprocal of K's diagonal on the side that is eliminated
    cholesky: Matrix  # the transpose of the lower factor
    work: Vector

    def __init__(self, B: Matrix, coupling: Matrix | None, curvature: Vector) -> None:
        rows, self.columns = B.shape
        self.B, self._coupling, self._curvature = DenseMatrix(B), coupling, curvature
        self.wide = coupling is None and rows <= self.columns
        kept = rows if self.wide else self.columns
        self.work, self.cholesky = np.empty(rows + self.columns), np.empty((kept, kept))
        self.factor_cost = 0.06 * kept * (B.size + kept**2 / 3) + 3.0 * B.size
        self.solve_cost = 1.5 * B.size + kept**2 + 10.0 * len(self.work)
        self.weights = self.gains = np.zeros(0)

    def twin(self) -> Self:
        twin = copy.copy(self)
        twin.work = np.empty_like(self.work)
        return twin

    def _factor(self) -> None:
        of_x = self.weights[: self.columns] + self._curvature
        of_z = self.weights[self.columns :]
        self.gains, diagonal = (1 / of_x, 1 / of_z) if self.wide else (of_z, of_x)
        if len(diagonal):
            gram = self._gram()
            gram.flat[:: len(diagonal) + 1] += diagonal
            self._factor_gram(gram)

    def _gram(self) -> Matrix:
        lines = self.B.entries.T if self.wide else self.B.entries
        gram = np.zeros(self.cholesky.shape, order="F")
        if self._coupling is not None:
            gram += self._coupling.T
        roots = np.sqrt(self.gains)[:, np.newaxis]
        for start in range(0, len(lines), _BLOCK):
            block = lines[start : start + _BLOCK] * roots[start : start + _BLOCK]
            stored, trans = (block, 1) if block.flags.f_contiguous else (block.T, 0)
            gram = blas.dsyrk(1.0, stored, 1.0, gram, trans=trans, lower=1, overwrite_c=1)
        return gram

    def _factor_gram(self, gram: Matrix) -> None:
        """If rounding makes a pivot negative, swell the diagonal a little and try again."""
        factor = self.cholesky.T
        for swelling in (1e-15, 1e-13, 1e-11, 1e-8, 1e-4):
            factor[...], self.repaired = gram, swelling > 1e-15
            self.cholesky.flat[:: len(gram) + 1] *= 1 + swelling
            if lapack.dpotrf(factor, lower=1, clean=0, overwrite_a=1)[1] == 0:
                return
        factor[...] = np.nan  # only overflow gets here, and it must show

    @kernel
    def solve(self, rhs: Vector) -> None:
        # The two shapes differ only in which side is eliminated, and in a sign.
        x, nu = rhs[: self.columns], rhs[self.columns :]
        gone, kept, sign = (x, nu, 1.0) if self.wide else (nu, x, -1.0)
        outer, inner, gains = self.work[: len(gone)], self.work[len(gone) :], self.gains
        for j in range(len(gone)):
            outer[j] = gains[j] * gone[j]
        self._product(self.wide, outer, inner)
        for i in range(len(kept)):
            kept[i] = inner[i] - sign * kept[i]
        size = len(kept)
        if size > 0:
            _dtrsv(_LOWER, _PLAIN, _PLAIN, size, self.cholesky, size, kept, 1)
            _dtrsv(_LOWER, _TRANSPOSED, _PLAIN, size, self.cholesky, size, kept, 1)
        self._product(not self.wide, kept, outer)
        for j in range(len(gone)):
            gone[j] = sign * gains[j] * (gone[j] - outer[j])

    @kernel
    def _product(self, plain: bool, vector: Vector, out: Vector) -> None:
        if plain:
            self.B.multiply(vector, out)
        else:
            self.B.multiply_transposed(vector, out)
