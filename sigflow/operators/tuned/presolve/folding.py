"""Presolve: a row with one entry is only a bound on its column, so it needs no port.

What is folded depends on the matrix alone, so new costs and bounds keep the same factor.
"""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel
from sigflow.linalg.maps import DenseMatrix, SparseMatrix, StoredMatrix, as_map, as_stored
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.problems.async_form import AsyncForm

_NONE = -1


class Folding(Record):
    """Turns a form into `reduced`, and answers to that back into answers to the form.

    Attributes:
        is_idle: Whether no row is folded, so that answers need no `restore`.
    """

    rows: Integers  # the row, column and value of each entry that is alone in its row
    columns: Integers
    entries: Vector
    kept: Integers
    floor_row: Integers  # the entry that gives each column its lower bound, if one does
    cap_row: Integers
    cost: Vector  # of the reduced form's ports
    row_costs: Vector
    multiply_transposed: Callable[[Vector, Vector], None]
    curve: Callable[[Vector, Vector], None]
    is_quadratic: bool
    priced: Vector
    bend: Vector

    reduced: AsyncForm
    contradiction: Vector | None

    def __init__(self, form: AsyncForm) -> None:
        self._B, size = as_map(form.B), form.shape[1]
        self.rows = self.columns = self.kept = self.floor_row = self.cap_row = np.zeros(0, np.int64)
        self.entries = self.cost = self.row_costs = self.priced = self.bend = np.zeros(0)
        if isinstance(self._B, StoredMatrix) and _has_boxes(form):
            self._B = self._without_single_entries(self._B)
        self.is_idle = not len(self.rows)
        if not self.is_idle:
            self.floor_row, self.cap_row = np.empty((2, size), np.int64)
            self.priced, self.bend = np.zeros((2, size))
            self.multiply_transposed = self._B.multiply_transposed
            if form.quadratic is not None:
                self.is_quadratic, self.curve = True, as_stored(form.quadratic).multiply
        self.take(form)

    def _without_single_entries(self, B: StoredMatrix) -> StoredMatrix:
        if isinstance(B, SparseMatrix):
            rows = (B.lengths() == 1).nonzero()[0]
            rows = rows[B.values[B.starts[rows]] != 0]
        else:
            suspects = ((B.dense()[:, :2] == 0).any(axis=1) | (B.columns == 1)).nonzero()[0]
            rows = suspects[np.count_nonzero(B.dense()[suspects], axis=1) == 1]
        if not len(rows):
            return B
        is_kept = np.ones(B.rows, bool)
        is_kept[rows] = False
        self.rows, self.kept = rows, is_kept.nonzero()[0]
        if not isinstance(B, SparseMatrix):
            self.columns = B.dense()[rows].nonzero()[1].copy()
            self.entries = B.dense()[rows, self.columns]
            return DenseMatrix(B.dense()[is_kept])
        places, lengths = B.starts[rows], B.lengths()
        self.columns, self.entries = B.indices[places].astype(np.int64), B.values[places]
        starts: Indices = np.zeros(len(self.kept) + 1, np.uint32)
        lengths[is_kept].cumsum(out=starts[1:])
        stays = is_kept.repeat(lengths)
        return SparseMatrix.from_rows(starts, B.indices[stays], B.values[stays], B.columns)

    def take(self, form: AsyncForm) -> bool:
        """Reduce a form with the same matrices. False if its ports no longer allow that."""
        self.contradiction = None
        if self.is_idle:
            self.reduced = form
            return True
        ports, size = form.ports(), form.shape[1]
        if not isinstance(ports, Box):
            return False
        lower, upper, self.cost = np.empty((3, size + len(self.kept)))
        self.row_costs = ports.cost[size:]
        if (crossed := self._tighten(ports, lower, upper)) != _NONE:
            self.contradiction = np.zeros(form.shape[0])
            for entry, sign in ((self.floor_row[crossed], 1), (self.cap_row[crossed], -1)):
                if entry != _NONE:
                    self.contradiction[self.rows[entry]] = sign / self.entries[entry]
        x = Box.trusting(lower[:size], upper[:size], self.cost[:size])
        z = Box.trusting(lower[size:], upper[size:], self.cost[size:])
        self.reduced = AsyncForm.trusting(self._B, {"x": x}, {"z": z}, form.quadratic)
        return True

    @kernel
    def _tighten(self, box: Box, lower: Vector, upper: Vector) -> int:
        """Fill in the reduced ports. Bounds that cross meet in the middle: return the worst."""
        size, cost = len(self.floor_row), self.cost
        for j in range(len(cost)):
            port = j if j < size else size + self.kept[j - size]
            lower[j], upper[j], cost[j] = box.lower[port], box.upper[port], box.cost[port]
        for j in range(size):
            self.floor_row[j] = self.cap_row[j] = _NONE
        for k in range(len(self.rows)):
            j, port, entry = self.columns[k], size + self.rows[k], self.entries[k]
            low, high = box.lower[port] / entry, box.upper[port] / entry
            low, high = (low, high) if entry > 0 else (high, low)
            if low > lower[j]:
                lower[j], self.floor_row[j] = low, k
            if high < upper[j]:
                upper[j], self.cap_row[j] = high, k
            cost[j] += entry * box.cost[port]
        worst, widest = _NONE, 0.0
        for j in range(size):
            if lower[j] > upper[j]:
                width = (lower[j] - upper[j]) / (abs(lower[j]) + abs(upper[j]))
                if not width <= widest:
                    worst, widest = j, width
                lower[j] = upper[j] = (lower[j] + upper[j]) / 2
        return worst

    def reduce(self, y: Vector) -> Vector:
        return y if self.is_idle else y[self.kept]

    def restored(self, estimate: Estimate) -> Estimate:
        if self.is_idle:
            return estimate
        y, *proofs = np.empty((1 + len(estimate.y_directions), len(self.row_costs)))
        self.restore(estimate.x, estimate.y, y)
        for direction, proof in zip(estimate.y_directions, proofs, strict=True):
            self._unfold(direction, 0.0, proof)
        if self.contradiction is not None:
            proofs.append(self.contradiction)
        return Estimate(estimate.x, y, estimate.x_directions, proofs)

    @kernel
    def restore(self, x: Vector, y: Vector, whole: Vector) -> None:
        """Write the multipliers of all the rows into `whole`, given those of the kept ones."""
        if self.is_quadratic:
            self.curve(x, self.bend)
        self._unfold(y, 1.0, whole)

    @kernel
    def _unfold(self, y: Vector, objective: float, whole: Vector) -> None:
        """A folded row takes over the reduced cost that its bound bears."""
        self.multiply_transposed(y, self.priced)
        for i in range(len(y)):
            whole[self.kept[i]] = y[i]
        for k in range(len(self.rows)):
            j, row = self.columns[k], self.rows[k]
            slope = (self.cost[j] + self.bend[j] if objective else 0.0) - self.priced[j]
            bearer = self.floor_row[j] if slope > 0 else self.cap_row[j]
            borne = slope / self.entries[k] if bearer == k else 0.0
            whole[row] = borne - objective * self.row_costs[row]


def _has_boxes(form: AsyncForm) -> bool:
    return all(isinstance(each.function, Box) for each in form.inputs + form.outputs)
