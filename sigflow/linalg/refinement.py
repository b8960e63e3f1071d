"""Accurate solves from a factor that rounding or regularisation has made inexact."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Matrix, Record, Vector, kernel
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.vectors import add_multiple, dot

_MOST_STEPS = 8


class SaddleMatrix(Record):
    """[[P, Bᵀ], [B, 0]]."""

    columns: int
    is_quadratic: bool
    forward: Callable[[Vector, Vector], None]  # B
    backward: Callable[[Vector, Vector], None]
    curve: Callable[[Vector, Vector], None]  # P
    bend: Vector  # the last product with P

    def __init__(self, B: LinearMap, P: LinearMap | None) -> None:
        self.columns, self.forward, self.backward = B.columns, B.multiply, B.multiply_transposed
        if P is not None:
            self.is_quadratic, self.curve = True, P.multiply
        self.bend = np.zeros(B.columns)

    @kernel
    def multiply(self, vector: Vector, out: Vector) -> None:
        columns = self.columns
        self.backward(vector[columns:], out[:columns])
        self.forward(vector[:columns], out[columns:])
        if self.is_quadratic:
            self.curve(vector[:columns], self.bend)
            add_multiple(1.0, self.bend, out)


class RefinedSystem(Record):
    """Solves with `multiply`'s matrix plus diag(`diagonal`), given a factor that is near it.

    Refinement is by generalised conjugate residuals, in the norm that `scales` weights, so the
    error never grows. An equation whose scale is zero is left as the factor solves it.
    """

    multiply: Callable[[Vector, Vector], None]
    precondition: Callable[[Vector], None]
    diagonal: Vector
    scales: Vector
    patience: int  # how many steps may fail to cut the error by much
    first_error: float  # before refinement
    error: float
    refinements: int

    residual: Vector
    steps: Matrix
    images: Matrix
    lengths: Vector

    def __init__(
        self,
        multiply: Callable[[Vector, Vector], None],
        precondition: Callable[[Vector], None],
        size: int,
        patience: int = _MOST_STEPS,
    ) -> None:
        self.multiply, self.precondition, self.patience = multiply, precondition, patience
        self.diagonal, self.scales, self.residual = np.zeros((3, size))
        self.steps, self.images = np.empty((2, _MOST_STEPS, size))
        self.lengths = np.empty(_MOST_STEPS)

    @kernel
    def _scaled_product(self, vector: Vector, out: Vector) -> None:
        self.multiply(vector, out)
        for i in range(len(out)):
            out[i] = self.scales[i] * (out[i] + self.diagonal[i] * vector[i])

    @kernel
    def solve(self, rhs: Vector, answer: Vector, tol: float) -> None:
        """With an infinite `tol`, the error is not even measured."""
        for i in range(len(rhs)):
            answer[i] = rhs[i]
        self.precondition(answer)
        if tol == np.inf:
            return
        residual, scales = self.residual, self.scales
        self._scaled_product(answer, residual)
        for i in range(len(residual)):
            residual[i] = scales[i] * rhs[i] - residual[i]
        self.error, stalls = dot(residual, residual) ** 0.5, 0
        self.first_error = self.error
        for k in range(_MOST_STEPS):
            if not self.error > tol or stalls == self.patience:
                return
            step, image = self.steps[k], self.images[k]
            for i in range(len(residual)):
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
