"""Undoes presolve on a point, from Python or inside a stage's compiled steps."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.linalg.maps import SparseMatrix, StoredMatrix
from sigflow.nonlinearities.linear import clip
from sigflow.operators.base import Proposer
from sigflow.operators.tuned.presolve.draft import Draft
from sigflow.operators.tuned.presolve.journal import Journal, weighed


class Restoring(Record):
    """`lower`, `upper` and `cost` list the ports that are `kept`. The cost lacks P's share."""

    journal: Journal
    kept: Integers
    matrix: SparseMatrix
    lower: Vector
    upper: Vector
    cost: Vector
    row_costs: Vector
    is_quadratic: bool
    curve: Callable[[Vector, Vector], None]
    inner: Proposer  # for the reduced form
    inner_x: Vector
    inner_y: Vector
    priced: Vector
    bend: Vector
    slopes: Vector

    def __init__(
        self,
        draft: Draft,
        kept: Integers,
        matrix: SparseMatrix,
        P: StoredMatrix | None,
        row_costs: Vector,
    ) -> None:
        self.journal, self.kept, self.matrix, self.row_costs = (
            draft.journal,
            kept,
            matrix,
            row_costs,
        )
        self.lower, self.upper, self.cost = draft.lower[kept], draft.upper[kept], draft.cost[kept]
        (self.inner_x, self.priced), self.inner_y = (
            np.empty((2, matrix.columns)),
            np.empty(matrix.rows),
        )
        self.bend, self.slopes = np.zeros(draft.columns), np.empty(len(draft.cost))
        if P is not None:
            self.is_quadratic, self.curve = True, P.multiply

    def reduced(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        x, columns = x.copy(), self.matrix.columns
        self.slopes[len(x) :] = y + self.row_costs
        self.journal.redo(x, self.slopes)
        return x[self.kept[:columns]], self.slopes[self.kept[columns:]]

    def restored(self, x: Vector, y: Vector, weight: float) -> tuple[Vector, Vector]:
        """With a weight of 0, x is a ray and y is a proof."""
        self.inner_x[:], self.inner_y[:] = x, y
        x, y = np.empty(len(self.bend)), np.empty(len(self.row_costs))
        self.restore(x, y, weight)
        return x, y

    @kernel
    def propose(self, x: Vector, y: Vector, most: int, excess: float) -> int:
        iterations = self.inner(self.inner_x, self.inner_y, most, excess)
        if iterations:
            self.restore(x, y, 1.0)
        return iterations

    @kernel
    def restore(self, x: Vector, y: Vector, weight: float) -> None:
        """Write the point that `inner_x` and `inner_y` stand for."""
        kept, slopes, columns = self.kept, self.slopes, len(self.inner_x)
        for j in range(len(x)):
            x[j] = 0.0
        for k in range(columns):
            lower, upper = weighed(self.lower[k], weight), weighed(self.upper[k], weight)
            x[kept[k]] = clip(self.inner_x[k], lower, upper)
        self.journal.undo_values(x, weight)
        if self.is_quadratic:
            self.curve(x, self.bend)
        for port in range(len(slopes)):
            slopes[port] = 0.0
        for k in range(columns, len(kept)):
            slope = self.inner_y[k - columns]
            bound = self.lower[k] if slope > 0 else self.upper[k]
            slopes[kept[k]] = self.inner_y[k - columns] = slope if abs(bound) < np.inf else 0.0
        self.matrix.multiply_transposed(self.inner_y, self.priced)
        for k in range(columns):
            slopes[kept[k]] = weight * (self.cost[k] + self.bend[kept[k]]) - self.priced[k]
        self.journal.undo_slopes(slopes, self.bend, weight)
        for i in range(len(y)):
            y[i] = slopes[len(x) + i] - weight * self.row_costs[i]
