"""Presolve: a row with one entry is only a bound on its column, so it needs no port.

What is folded depends on the matrix alone, so new costs and bounds keep the same factor.
"""

from typing import Any

import numpy as np

from sigflow._jit import Integers, Vector
from sigflow.linalg.maps import LinearMap, as_map
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.problems.async_form import AsyncForm


class Folding:
    """Turns a form into `reduced`, and answers to that back into answers to the form."""

    reduced: AsyncForm
    contradiction: Vector | None

    def __init__(self, form: AsyncForm) -> None:
        self._rows, self._columns, self._entries = _single_entries(form)
        self._kept = np.delete(np.arange(form.shape[0]), self._rows)
        B: Any = form.B
        if len(self._rows):
            self._B = B[self._kept]
            self._map = as_map(self._B)
        self.take(form)

    def take(self, form: AsyncForm) -> bool:
        """Reduce a form with the same matrices. False if its ports no longer allow that."""
        self.reduced, self.contradiction = form, None
        if not len(self._rows):
            return True
        ports, size = form.ports(), form.shape[1]
        if not isinstance(ports, Box):
            return False
        folded, kept = size + self._rows, size + self._kept
        ends = np.sort([ports.lower[folded], ports.upper[folded]] / self._entries, axis=0)
        lower, self._floor_row = self._tightest(ports.lower[:size], ends[0])
        upper, self._cap_row = self._tightest(-ports.upper[:size], -ends[1])
        upper = -upper
        self._row_costs = ports.cost[folded]
        self._cost = ports.cost[:size] + np.bincount(
            self._columns, self._entries * self._row_costs, size
        )
        if (lower > upper).any():
            self._uncross(lower, upper)
        inputs = {"x": Box.trusting(lower, upper, self._cost)}
        outputs = {"z": Box.trusting(ports.lower[kept], ports.upper[kept], ports.cost[kept])}
        self.reduced = AsyncForm.trusting(self._B, inputs, outputs, form.quadratic)
        return True

    def _tightest(self, floors: Vector, offers: Vector) -> tuple[Vector, Integers]:
        """Each column's highest floor, and which folded row gives it: −1 if none does."""
        highest, source = floors.copy(), np.full(len(floors), -1)
        np.maximum.at(highest, self._columns, offers)
        best = np.flatnonzero((offers == highest[self._columns]) & (offers > floors[self._columns]))
        source[self._columns[best]] = best
        return highest, source

    def _uncross(self, lower: Vector, upper: Vector) -> None:
        """Offer the worst crossing as a proof. If it is only rounding, meet in the middle."""
        crossed = np.flatnonzero(lower > upper)
        low, high = lower[crossed], upper[crossed]
        worst = crossed[np.argmax((low - high) / (np.abs(low) + np.abs(high)))]
        self.contradiction = np.zeros(len(self._kept) + len(self._rows))
        for row, sign in ((self._floor_row[worst], 1), (self._cap_row[worst], -1)):
            if row >= 0:
                self.contradiction[self._rows[row]] = sign / self._entries[row]
        lower[crossed] = upper[crossed] = (low + high) / 2

    def reduce(self, y: Vector) -> Vector:
        return y[self._kept]

    def restore(self, estimate: Estimate) -> Estimate:
        if not len(self._rows):
            return estimate
        gradient = self._cost
        if self.reduced.quadratic is not None:
            gradient = gradient + self.reduced.quadratic @ estimate.x
        y = self._unfolded(estimate.y, gradient)
        y[self._rows] -= self._row_costs
        proofs = [self._unfolded(each, 0 * gradient) for each in estimate.y_directions]
        if self.contradiction is not None:
            proofs.append(self.contradiction)
        return estimate._replace(y=y, y_directions=proofs)

    def _unfolded(self, y: Vector, gradient: Vector) -> Vector:
        """A folded row takes over the reduced cost that its bound bears."""
        whole = np.zeros(len(self._kept) + len(self._rows))
        whole[self._kept] = y
        reduced_costs = gradient - self._map.transposed_times(y)
        bearer = np.where(reduced_costs > 0, self._floor_row, self._cap_row)
        borne = bearer[bearer >= 0]
        whole[self._rows[borne]] = reduced_costs[bearer >= 0] / self._entries[borne]
        return whole


def _single_entries(form: AsyncForm) -> tuple[Integers, Integers, Vector]:
    """The row, column and value of each entry that is alone in its row."""
    B = form.B
    boxes = all(isinstance(each.function, Box) for each in form.inputs + form.outputs)
    if isinstance(B, LinearMap) or not boxes:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0)
    if isinstance(B, np.ndarray):
        suspects = np.flatnonzero((B[:, :2] == 0).any(axis=1) | (B.shape[1] == 1))
        rows = suspects[np.count_nonzero(B[suspects], axis=1) == 1]
        columns = np.nonzero(B[rows])[1]
        return rows, columns, B[rows, columns]
    rows = np.flatnonzero(np.diff(B.indptr) == 1)
    rows = rows[B.data[B.indptr[rows]] != 0]
    return rows, B.indices[B.indptr[rows]].astype(np.int64), B.data[B.indptr[rows]]
