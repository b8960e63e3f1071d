"""The projection for a dense matrix, by a Cholesky factor of the smaller Gram matrix."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from sigflow._jit import Indices, Matrix, Vector, kernel
from sigflow._jit.foreign import fortran
from sigflow.linalg.deadline import PythonCall, checkpoint
from sigflow.linalg.maps import DenseMatrix
from sigflow.linalg.projectors.base import Projector

_dtrsv, _dsyrk = fortran("blas", "dtrsv"), fortran("blas", "dsyrk")
_dpotrf, _dtrsm = fortran("lapack", "dpotrf"), fortran("blas", "dtrsm")
_LOWER, _PLAIN, _TRANSPOSED, _RIGHT = ord("L"), ord("N"), ord("T"), ord("R")
_BLOCK = 512  # lines scaled at a time, which bounds the memory taken
_LONG = 3e8  # operations in a factorisation that has checkpoints
_WHOLE = 2500  # rows that LAPACK factors in one call, which cannot be interrupted
_SWELLINGS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-4)


class DenseProjector(Projector):
    """Factors W_z⁻¹ + B W_x⁻¹ Bᵀ if B is wide and P diagonal, and else P + W_x + Bᵀ W_z B."""

    name = "dense"

    entries: Matrix  # of B
    coupling: Vector  # P, but for `curvature` on its diagonal; or empty
    curvature: Vector
    wide: bool
    forward: Callable[[Vector, Vector], None]  # from the eliminated side to the kept one
    backward: Callable[[Vector, Vector], None]
    gains: Vector  # the reciprocal of K's diagonal on the side that is eliminated
    gram: Matrix
    cholesky: Matrix  # the transpose of the lower factor
    scaled: Vector
    work: Vector
    info: Indices
    is_long: bool
    pause: Callable[[], None]

    def __init__(self, B: Matrix, coupling: Matrix | None, curvature: Vector) -> None:
        (rows, self.columns), matrix = B.shape, DenseMatrix(B)
        self.entries, self.curvature = matrix.entries, curvature
        self.coupling = np.zeros(0) if coupling is None else coupling.ravel()
        self.wide = wide = coupling is None and rows <= self.columns
        products = matrix.multiply, matrix.multiply_transposed
        self.forward, self.backward = products if wide else products[::-1]
        kept, gone = B.shape if wide else B.shape[::-1]
        self.gram, self.cholesky = np.empty((kept, kept)), np.zeros((kept, kept))
        self.gains, self.work = np.empty(gone), np.empty(kept + gone)
        self.scaled, self.info = np.empty(kept * min(gone, _BLOCK)), np.empty(1, np.uint32)
        self.factor_cost = 0.06 * kept * (B.size + kept**2 / 3) + 3.0 * B.size
        self.solve_cost = 1.5 * B.size + kept**2 + 10.0 * len(self.work)
        self.weights = np.zeros(0)
        if self.factor_cost > _LONG or kept > _WHOLE:
            self.is_long, self.pause = True, PythonCall(checkpoint).run

    def twin(self) -> Self:
        twin = copy.copy(self)
        twin.work = np.empty_like(self.work)
        return twin

    @kernel
    def factor(self, weights: Vector) -> bool:
        """If rounding makes a pivot negative, swell the diagonal a little and try again."""
        self.factorizations += 1
        gram, factor, size = self.gram, self.cholesky, len(self.gram)
        self._form_gram(weights[: self.columns], weights[self.columns :])
        for attempt in range(len(_SWELLINGS) if size else 0):
            for i in range(size):
                source, target = gram[i, i:], factor[i, i:]
                for j in range(len(source)):
                    target[j] = source[j]
                target[0] *= 1 + _SWELLINGS[attempt]
            if self._decompose():
                return attempt == 0
        for i in range(size):
            factor[i, i] = np.nan  # only overflow gets here, and it must show
        return size == 0

    @kernel
    def _decompose(self) -> bool:
        factor, size = self.cholesky, len(self.cholesky)
        for start in range(0, size, _BLOCK):
            count, corner = (
                size - start if size - start <= _WHOLE else _BLOCK,
                factor[start, start:],
            )
            _dpotrf(_LOWER, count, corner, size, self.info)
            left = size - start - count
            if self.info[0] or left == 0:
                break
            below, rest = corner[count:], factor[start + count, start + count :]
            _dtrsm(_RIGHT, _LOWER, _TRANSPOSED, _PLAIN, left, count, 1.0, corner, size, below, size)
            _dsyrk(_LOWER, _PLAIN, left, count, -1.0, below, size, 1.0, rest, size)
            self.pause()
        return bool(self.info[0] == 0)

    @kernel
    def _form_gram(self, of_x: Vector, of_z: Vector) -> None:
        gram, size, gains, roots = self.gram, len(self.gram), self.gains, self.work
        for j in range(len(gains)):
            gains[j] = 1 / (of_x[j] + self.curvature[j]) if self.wide else of_z[j]
            roots[j] = gains[j] ** 0.5
        for i in range(size):
            line, given = gram[i], self.coupling[i * size :]
            for j in range(size):
                line[j] = given[j] if len(given) else 0.0
            line[i] += 1 / of_z[i] if self.wide else of_x[i] + self.curvature[i]
        for start in range(0, len(gains) if size else 0, _BLOCK):
            count = _BLOCK if start + _BLOCK < len(gains) else len(gains) - start
            if self.wide:
                for i in range(size):
                    line, out, each = (
                        self.entries[i, start:],
                        self.scaled[i * count :],
                        roots[start:],
                    )
                    for j in range(count):
                        out[j] = line[j] * each[j]
            else:
                for i in range(count):
                    line, out, root = (
                        self.entries[start + i],
                        self.scaled[i * size :],
                        roots[start + i],
                    )
                    for j in range(size):
                        out[j] = line[j] * root
            form, stride = (_TRANSPOSED, count) if self.wide else (_PLAIN, size)
            _dsyrk(_LOWER, form, size, count, 1.0, self.scaled, stride, 1.0, gram, size)
            if self.is_long:
                self.pause()

    @kernel
    def solve(self, rhs: Vector) -> None:
        # The two shapes differ only in which side is eliminated, and in a sign.
        x, nu = rhs[: self.columns], rhs[self.columns :]
        gone, kept, sign = (x, nu, 1.0) if self.wide else (nu, x, -1.0)
        outer, inner, gains = self.work[: len(gone)], self.work[len(gone) :], self.gains
        for j in range(len(gone)):
            outer[j] = gains[j] * gone[j]
        self.forward(outer, inner)
        for i in range(len(kept)):
            kept[i] = inner[i] - sign * kept[i]
        size = len(kept)
        if size > 0:
            _dtrsv(_LOWER, _PLAIN, _PLAIN, size, self.cholesky, size, kept, 1)
            _dtrsv(_LOWER, _TRANSPOSED, _PLAIN, size, self.cholesky, size, kept, 1)
        self.backward(kept, outer)
        for j in range(len(gone)):
            gone[j] = sign * gains[j] * (gone[j] - outer[j])
