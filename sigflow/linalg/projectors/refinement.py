"""Accurate solves from a factor that rounding or regularisation has made inexact."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.projectors.base import Projector
from sigflow.linalg.vectors import add_multiple, dot

_MOST_STEPS = 8


class RefinedSystem(Record):
    """Solves [[P, Bᵀ], [B, 0]] + diag(`diagonal`), with the projector's factor as preconditioner.

    Refinement is by generalised conjugate residuals, in the norm that `scales` weights, so the
    error never grows. An equation whose scale is zero is left as the factor solves it.
    """

    diagonal: Vector
    scales: Vector
    error: float
    refinements: int

    columns: int
    curved: bool
    multiply: Callable[[Vector, Vector], None]
    multiply_transposed: Callable[[Vector, Vector], None]
    curve: Callable[[Vector, Vector], None]
    precondition: Callable[[Vector], None]
    residual: Vector
    bend: Vector
    steps: Matrix
    images: Matrix
    lengths: Vector

    def __init__(self, block: Projector, B: LinearMap, P: LinearMap | None) -> None:
        self.columns, size = B.columns, B.columns + B.rows
        self.multiply, self.multiply_transposed = B.multiply, B.multiply_transposed
        if P is not None:
            self.curved, self.curve = True, P.multiply
        self.precondition = block.solve
        self.diagonal, self.scales, self.residual, self.bend = np.zeros((4, size))
        self.steps, self.images = np.empty((2, _MOST_STEPS, size))
        self.lengths = np.empty(_MOST_STEPS)

    @kernel
    def _scaled_product(self, vector: Vector, out: Vector) -> None:
        columns = self.columns
        self.multiply_transposed(vector[columns:], out[:columns])
        self.multiply(vector[:columns], out[columns:])
        if self.curved:
            self.curve(vector[:columns], self.bend[:columns])
        for i in range(len(out)):
            out[i] = self.scales[i] * (out[i] + self.bend[i] + self.diagonal[i] * vector[i])

    @kernel
    def solve(self, rhs: Vector, answer: Vector, tol: float) -> None:
        """With an infinite `tol`, the error is not even measured."""
        residual, scales = self.residual, self.scales
        for i in range(len(rhs)):
            answer[i] = rhs[i]
        self.precondition(answer)
        if tol == np.inf:
            return
        self._scaled_product(answer, residual)
        for i in range(len(rhs)):
            residual[i] = scales[i] * rhs[i] - residual[i]
        self.error, stalls = dot(residual, residual) ** 0.5, 0
        for k in range(_MOST_STEPS):
            if not self.error > tol or stalls == 2:
                return
            step, image = self.steps[k], self.images[k]
            for i in range(len(rhs)):
                step[i] = residual[i] / scales[i] if scales[i] else 0.0
            self.precondition(step)
            self._scaled_product(step, image)
            for earlier in range(k):
                overlap = dot(image, self.images[earlier]) / self.lengths[earlier]
                add_multiple(-overlap, self.steps[earlier], step)
                add_multiple(-overlap, self.images[earlier], image)
            self.lengths[k] = dot(image, image)
            if not 1e-16 * self.error**2 < self.lengths[k] < np.inf:
                return
            amount, before = dot(residual, image) / self.lengths[k], self.error
            add_multiple(amount, step, answer)
            add_multiple(-amount, image, residual)
            self.error = dot(residual, residual) ** 0.5
            stalls += self.error > 0.7 * before
            self.refinements += 1
