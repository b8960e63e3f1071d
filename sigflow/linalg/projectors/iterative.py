"""The projection with no factor, by conjugate gradients that start from the last answer."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.linalg.projectors.base import Projector

_ROUNDING = 1e-14
_MAX_STEPS = 1000


class IterativeProjector(Projector):
    """Solves (W_z⁻¹ + B W_x⁻¹ Bᵀ) ν = …, or (P + W_x + Bᵀ W_z B) x = … if P is not diagonal.

    Each solve cuts the residual of the last answer by `reduction`. The default is as good as
    exact. A loop that converges can afford much less, since its error then fades as it settles.
    """

    name = "matrix-free"
    direct = False

    reduction: float
    steps: int
    wide: bool
    coupled: bool
    forward: Callable[[Vector, Vector], None]  # from the eliminated side to the kept one
    backward: Callable[[Vector, Vector], None]
    couple: Callable[[Vector, Vector], None]
    gains: Vector
    diagonal: Vector
    preconditioner: Vector
    answer: Vector
    spread: Vector  # backward(answer)
    image: Vector  # the answer's product with the whole matrix
    residual: Vector
    direction: Vector
    inner: Vector
    extra: Vector
    outer: Vector
    scaled: Vector

    def __init__(self, B: LinearMap, coupling: LinearMap | None, curvature: Vector) -> None:
        self._B, self._curvature, self.columns = B, curvature, B.columns
        self.coupled = coupling is not None
        self.wide = not self.coupled and B.rows <= 2 * B.columns
        products = B.multiply, B.multiply_transposed
        self.forward, self.backward = products if self.wide else products[::-1]
        if coupling is not None:
            self.couple = coupling.multiply
        self._make_room()
        entries = B.size if isinstance(B, StoredMatrix) else 10 * sum(B.shape)
        self.factor_cost, self.solve_cost = 6.0 * entries, 20.0 * entries
        self.weights = self.gains = self.diagonal = self.preconditioner = np.zeros(0)

    def _make_room(self) -> None:
        kept, gone = self._B.shape if self.wide else self._B.shape[::-1]
        self.answer, self.image, self.residual = np.zeros((3, kept))
        self.direction, self.inner, self.extra = np.zeros((3, kept))
        self.spread, self.outer, self.scaled = np.zeros((3, gone))

    def twin(self) -> Self:
        twin = copy.copy(self)
        twin._make_room()
        return twin

    def factor(self, weights: Vector) -> bool:
        of_x, of_z = weights[: self.columns] + self._curvature, weights[self.columns :]
        self.gains, self.diagonal = (1 / of_x, 1 / of_z) if self.wide else (of_z, of_x)
        self.preconditioner = 1 / (self.diagonal + self._gram_diagonal())
        self._apply(self.answer, self.spread, self.image)
        return True

    def _gram_diagonal(self) -> Vector:
        kept, roots = np.ones(len(self.diagonal)), np.sqrt(self.gains)
        if not isinstance(self._B, StoredMatrix):  # exact for orthonormal rows and equal gains
            return kept * (self.gains.mean() if len(roots) else 0.0)
        scales = np.concatenate([roots, kept] if self.wide else [kept, roots])
        norms = self._B.scaled_norms(scales, squares=True)
        return norms[self.columns :] if self.wide else norms[: self.columns]

    @kernel
    def _apply(self, vector: Vector, spread: Vector, out: Vector) -> None:
        self.backward(vector, spread)
        gains, scaled, diagonal, extra = self.gains, self.scaled, self.diagonal, self.extra
        for j in range(len(spread)):
            scaled[j] = gains[j] * spread[j]
        self.forward(scaled, out)
        if self.coupled:
            self.couple(vector, extra)
        for i in range(len(out)):
            out[i] += diagonal[i] * vector[i] + extra[i]

    @kernel
    def solve(self, rhs: Vector) -> None:
        x, nu = rhs[: self.columns], rhs[self.columns :]
        gone, kept, sign = (x, nu, 1.0) if self.wide else (nu, x, -1.0)
        gains, residual, size = self.gains, self.residual, 0.0
        for j in range(len(gone)):
            self.scaled[j] = gains[j] * gone[j]
        self.forward(self.scaled, residual)
        for i in range(len(kept)):
            size += self.preconditioner[i] * (residual[i] ** 2 + kept[i] ** 2)
            residual[i] -= sign * kept[i] + self.image[i]
        self._descend(_ROUNDING**2 * size)
        for i in range(len(kept)):
            kept[i] = self.answer[i]
        for j in range(len(gone)):
            gone[j] = sign * gains[j] * (gone[j] - self.spread[j])

    @kernel
    def _descend(self, floor: float) -> None:
        residual, direction, inner = self.residual, self.direction, self.inner
        preconditioner, spread, outer = self.preconditioner, self.spread, self.outer
        previous, goal = np.inf, floor
        for step in range(_MAX_STEPS):
            energy = 0.0
            for i in range(len(residual)):
                energy += preconditioner[i] * residual[i] ** 2
            if step == 0:
                goal += self.reduction**2 * energy
            if not energy > goal:
                return
            for i in range(len(residual)):
                direction[i] = preconditioner[i] * residual[i] + energy / previous * direction[i]
            self._apply(direction, outer, inner)
            curvature = 0.0
            for i in range(len(residual)):
                curvature += direction[i] * inner[i]
            length, previous = energy / curvature, energy
            for i in range(len(residual)):
                self.answer[i] += length * direction[i]
                self.image[i] += length * inner[i]
                residual[i] -= length * inner[i]
            for j in range(len(spread)):
                spread[j] += length * outer[j]
            self.steps += 1
