"""The projection for many small quadratics side by side, with no rows."""

from typing import Self

import numpy as np

from sigflow._jit import Matrix, Vector, kernel
from sigflow.linalg.projectors.base import Projector


class SmallBlocksProjector(Projector):
    """Keeps the inverse of each diagonal block of P + W, which is quicker than a sparse factor."""

    name = "small blocks"

    inverses: Matrix  # one above another, as P's blocks are given

    def __init__(self, blocks: Matrix) -> None:
        self.columns, size = blocks.shape
        self._blocks, self.inverses = blocks.reshape(-1, size, size), np.zeros((0, size))
        self.factor_cost, self.solve_cost = blocks.size * size, blocks.size
        self.weights = np.zeros(0)

    def twin(self) -> Self:
        return self

    def factor(self, weights: Vector) -> bool:
        size = self.inverses.shape[1]
        blocks = self._blocks + weights.reshape(-1, size, 1) * np.eye(size)
        scales = np.diagonal(blocks, 0, 1, 2)[..., np.newaxis] ** -0.5
        scales = scales * scales.transpose(0, 2, 1)
        # The nudge keeps a weight that is lost in rounding from leaving a block singular.
        inverses = np.linalg.inv(scales * blocks + 1e-15 * np.eye(size))
        self.inverses = (scales * inverses).reshape(-1, size)
        self.factorizations += 1
        return True

    @kernel
    def solve(self, rhs: Vector) -> None:
        inverses, size = self.inverses, np.uint64(self.inverses.shape[1])
        given, first = rhs.copy(), np.uint64(0)
        while first < len(rhs):
            for i in range(first, first + size):
                total, j = 0.0, np.uint64(0)
                while j < size:  # a `for` would first prepare to vectorise so short a loop
                    total += inverses[i, j] * given[first + j]
                    j += np.uint64(1)
                rhs[i] = total
            first += size
