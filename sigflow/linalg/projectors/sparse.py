"""The projection for a sparse matrix, by a sparse factor."""

import copy
from collections.abc import Callable
from typing import Self

import numpy as np

from sigflow._jit import Flags, Vector, kernel
from sigflow.linalg.ldl import SparseLDL
from sigflow.linalg.maps import SparseMatrix
from sigflow.linalg.projectors.base import Projector


class SparseProjector(Projector):
    """Eliminates the short lines of one side first, and leaves long ones to the ordering."""

    name = "sparse"

    curvature: Vector
    diagonal: Vector
    decompose: Callable[[Vector], bool]
    substitute: Callable[[Vector], None]

    def __init__(
        self,
        B: SparseMatrix,
        coupling: SparseMatrix | None,
        curvature: Vector,
        limit: float,
        like: Projector | None = None,
        uses: int = 1,
    ) -> None:
        """P is `curvature` on its diagonal, and `coupling` off it. `like` may lend an ordering."""
        self.columns, self.curvature = B.columns, curvature
        self._lower = lower = _lower_rows(B, coupling)
        if isinstance(like, SparseProjector) and like._lower.has_pattern_of(lower):
            self.ldl: SparseLDL = like.ldl
            self.ldl.set_values(lower.values)
        else:
            signs = np.ones(lower.rows)
            signs[B.columns :] = -1.0
            self.ldl = SparseLDL(lower, signs, _leaves(B, coupling, curvature), limit, uses)
        self.factor_cost, self.solve_cost = self.ldl.costs()
        self.weights, self.diagonal = np.zeros(0), np.empty(lower.rows)
        self.decompose, self.substitute = self.ldl.factor, self.ldl.solve

    def twin(self) -> Self:
        twin = copy.copy(self)
        twin.ldl = self.ldl.twin()
        twin.substitute = twin.ldl.solve
        return twin

    @kernel
    def factor(self, weights: Vector) -> bool:
        self.factorizations += 1
        for j in range(self.columns):
            self.diagonal[j] = weights[j] + self.curvature[j]
        of_z, diagonal = weights[self.columns :], self.diagonal[self.columns :]
        for i in range(len(of_z)):
            diagonal[i] = -1 / of_z[i]
        return self.decompose(self.diagonal)

    @kernel
    def solve(self, rhs: Vector) -> None:
        self.substitute(rhs)


def _lower_rows(B: SparseMatrix, coupling: SparseMatrix | None) -> SparseMatrix:
    """[[coupling, 0], [B, 0]]."""
    size = B.columns + B.rows
    if coupling is None:
        starts = np.concatenate([np.zeros(B.columns, np.uint32), B.starts])
        return SparseMatrix.from_rows(starts, B.indices, B.values, size)
    return SparseMatrix.from_rows(
        np.concatenate([coupling.starts[:-1], B.starts + coupling.starts[-1]]),
        np.concatenate([coupling.indices, B.indices]),
        np.concatenate([coupling.values, B.values]),
        size,
    )


def _leaves(B: SparseMatrix, coupling: SparseMatrix | None, curvature: Vector) -> Flags:
    """The short columns; or the short rows, if they are the more numerous and join fewer pairs."""
    of_x, leaves = np.bincount(B.indices, minlength=B.columns), np.zeros(B.columns + B.rows, bool)
    # An LP that is the dual of a usual one has its free variables, and so its weak pivots, in x.
    is_tall = B.rows > (2 if curvature.any() else 1) * B.columns
    # A few lines that are much longer than the rest would fill the core.
    if is_tall and (of_z := B.lengths().astype(float)) @ of_z < of_x @ of_x:
        leaves[B.columns :] = of_z <= max(12.0, 3 * B.size / B.rows)
        return leaves
    leaves[: B.columns] = of_x <= max(12.0, 3 * B.size / max(B.columns, 1))
    if coupling is not None:
        leaves[: B.columns] &= coupling.lengths() == (curvature != 0)
    return leaves
