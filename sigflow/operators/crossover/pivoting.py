"""Megiddo's pushes and the simplex steps that clean up after them, which pivot in the same ways.

Each port has a value and a slope, its reduced cost. Both are only ever updated, so whatever error
they start with acts as a small change of the data, until `recompute` takes it out.
"""

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.linalg.linked import NONE
from sigflow.operators.crossover.basis import Basis

_LEAST_PUSH_PIVOT, _LEAST_SIMPLEX_PIVOT = 1e-5, 1e-9
_MISMATCH = 1e-6  # between a pivot as its row gives it, and as its column does
_FAR = 1e7
_REFINEMENTS = 2
_SLICE = 200  # steps between returns to Python


class Pivoting(Record):
    """The four phases return True when they are done, and False to have the basis factored.

    Attributes:
        tolerance: How far a value may pass its bound, or a slope have the wrong sign.
        cursor: The next port to push.
        weights: Devex's estimates of the squared length of each port's edge.
    """

    basis: Basis
    lower: Vector
    upper: Vector
    cost: Vector
    values: Vector
    slopes: Vector
    weights: Vector
    tolerance: float
    cursor: int
    steps: int
    blockers: Integers  # what may stop a move: its index in the row or column, its rate and room
    rates: Vector
    rooms: Vector
    length: float  # of the move that the last ratio test allowed
    prices: Vector

    def __init__(self, basis: Basis, **vectors: Vector) -> None:
        super().__init__(basis=basis, **vectors)
        self.weights, self.rates, self.rooms = np.ones((3, len(self.values)))
        self.blockers, self.prices = (
            np.empty(len(self.values), np.int64),
            np.empty(len(basis.ports)),
        )

    @kernel
    def recompute(self) -> None:
        """The basic values and all the slopes, from the basis alone."""
        basis, work, prices = self.basis, self.basis.work, self.prices
        for place in range(len(work)):
            self.values[basis.ports[place]] = prices[place] = 0.0
        for _ in range(_REFINEMENTS):
            basis.rows.multiply(self.values, work)
            basis.etas.solve(work)
            for place in range(len(work)):
                port = basis.ports[place]
                self.values[port] -= work[place]
                work[place] = self.cost[port] - basis.columns.dot_row(port, prices)
            basis.etas.solve_transposed(work)
            for i in range(len(work)):
                prices[i], work[i] = prices[i] + work[i], 0.0
        for port in range(len(self.slopes)):
            slope = self.cost[port] - basis.columns.dot_row(port, prices)
            self.slopes[port] = slope if basis.places[port] == NONE else 0.0

    @kernel
    def push_slopes(self) -> bool:
        """Bring the slope of each basic port to zero, or else exchange the port."""
        basis, last = self.basis, self.steps + _SLICE
        while self.cursor < len(self.values) and not basis.is_due and self.steps < last:
            port = self.cursor
            slope, self.cursor = self.slopes[port], port + 1
            if basis.places[port] != NONE and slope != 0:
                basis.find_row(basis.places[port])
                k = self._test_slopes(np.sign(slope), abs(slope), _LEAST_PUSH_PIVOT)
                if k != NONE and not self._enter(basis.places[port], k):
                    self.cursor = port
                    continue
                self._move_slopes(port, np.sign(slope) * self.length)
                if k != NONE:
                    self.slopes[basis.row_ports[k]] = 0.0
        return self.cursor == len(self.values)

    @kernel
    def push_values(self) -> bool:
        """Bring each port outside the basis to a bound, or else exchange it. A line stays at 0."""
        basis, last = self.basis, self.steps + _SLICE
        while self.cursor < len(self.values) and not basis.is_due and self.steps < last:
            port = self.cursor
            value, self.cursor = self.values[port], port + 1
            near, far = self.lower[port], self.upper[port]
            if basis.places[port] != NONE or not near < value < far:
                continue
            near, far = (near, far) if value - near <= far - value else (far, near)
            basis.find_column(port)
            k = self._test_values(np.sign(near - value), abs(near - value), _LEAST_PUSH_PIVOT)
            if k == NONE and abs(near - value) > _FAR:
                k = self._test_values(np.sign(far - value), abs(far - value), _LEAST_PUSH_PIVOT)
                if k == NONE:
                    near = near if abs(near) < np.inf else 0.0
                    self.length = abs(near - value)
                else:
                    near = far
            self._advance(port, near, k)
        return self.cursor == len(self.values)

    @kernel
    def mend_values(self) -> bool:
        """The dual simplex method. A value that nothing can mend is left for the check to judge."""
        basis, last = self.basis, self.steps + _SLICE
        while not basis.is_due and self.steps < last:
            port, worst = NONE, 0.0
            for each in basis.ports:
                miss = max(
                    self.lower[each] - self.values[each], self.values[each] - self.upper[each]
                )
                if miss > self.tolerance and miss * miss > worst * self.weights[each]:
                    port, worst = each, miss * miss / self.weights[each]
            if port == NONE:
                return True
            sign = 1.0 if self.values[port] > self.upper[port] else -1.0
            bound = self.upper[port] if sign > 0 else self.lower[port]
            basis.find_row(basis.places[port])
            k = self._test_slopes(sign, np.inf, _LEAST_SIMPLEX_PIVOT)
            if k == NONE:
                self.values[port] = bound
            elif self._enter(basis.places[port], k):
                entering, pivot = basis.row_ports[k], basis.row[k]
                self._move_slopes(port, sign * self.length)
                move, weight = (self.values[port] - bound) / pivot, self.weights[port] / pivot**2
                before = self.values[entering]
                for entry in range(basis.column_size):
                    each, rate = basis.ports[basis.column_places[entry]], basis.column[entry]
                    self.values[each] -= move * rate
                    self.weights[each] = max(self.weights[each], weight * rate**2)
                self.values[port], self.values[entering] = bound, before + move
                self.slopes[entering], self.weights[entering] = 0.0, max(weight, 1.0)
        return False

    @kernel
    def mend_slopes(self) -> bool:
        """The primal simplex method. A slope that nothing can mend is left for the check."""
        basis, last = self.basis, self.steps + _SLICE
        while not basis.is_due and self.steps < last:
            port, worst = NONE, 0.0
            for each in range(len(self.slopes)):
                slope = self.slopes[each]
                bound = self.lower[each] if slope > 0 else self.upper[each]
                is_wrong = abs(slope) > self.tolerance and self.values[each] != bound
                if is_wrong and slope * slope > worst * self.weights[each]:
                    port, worst = each, slope * slope / self.weights[each]
            if port == NONE:
                return True
            slope = self.slopes[port]
            bound = self.lower[port] if slope > 0 else self.upper[port]
            basis.find_column(port)
            k = self._test_values(
                -np.sign(slope), abs(bound - self.values[port]), _LEAST_SIMPLEX_PIVOT
            )
            if k != NONE:
                leaving, pivot = basis.ports[basis.column_places[k]], basis.column[k]
                basis.find_row(basis.column_places[k])
                weight = self.weights[port] / pivot**2
                for entry in range(basis.row_size):
                    each, rate = basis.row_ports[entry], basis.row[entry]
                    self.slopes[each] -= slope / pivot * rate
                    self.weights[each] = max(self.weights[each], weight * rate**2)
                self.slopes[leaving], self.weights[leaving] = -slope / pivot, max(weight, 1.0)
            if k != NONE or self.length == np.inf:
                self.slopes[port] = 0.0
            if self.length < np.inf:
                self._advance(port, bound, k)
        return False

    @kernel
    def _test_slopes(self, sign: float, most: float, least_pivot: float) -> int:
        """Which entry of the row first stops a fall of the slopes by `sign` times the row."""
        basis, count = self.basis, 0
        for k in range(basis.row_size):
            port, rate = basis.row_ports[k], sign * basis.row[k]
            bound = self.upper[port] if rate > 0 else self.lower[port]
            if abs(rate) > least_pivot and self.values[port] != bound:
                self.blockers[count], self.rates[count] = k, abs(rate)
                self.rooms[count] = self.slopes[port] * np.sign(rate)
                count += 1
        return self._ratio_test(count, most)

    @kernel
    def _test_values(self, sign: float, most: float, least_pivot: float) -> int:
        """Which entry of the column first stops its port from moving in the direction `sign`."""
        basis, count = self.basis, 0
        for k in range(basis.column_size):
            port, rate = basis.ports[basis.column_places[k]], sign * basis.column[k]
            if abs(rate) > least_pivot:
                bound = self.lower[port] if rate > 0 else self.upper[port]
                self.blockers[count], self.rates[count] = k, abs(rate)
                self.rooms[count] = (self.values[port] - bound) * np.sign(rate)
                count += 1
        return self._ratio_test(count, most)

    @kernel
    def _ratio_test(self, count: int, most: float) -> int:
        """Harris's test: of the blockers that come first within the tolerance, the steepest."""
        self.steps += 1
        limit, best, steepest = np.inf, NONE, 0.0
        for k in range(count):
            limit = min(limit, (max(self.rooms[k], 0.0) + self.tolerance / 2) / self.rates[k])
        self.length = most
        for k in range(count if limit < most else 0):
            if self.rooms[k] <= limit * self.rates[k] and self.rates[k] > steepest:
                best, steepest = self.blockers[k], self.rates[k]
                self.length = max(self.rooms[k], 0.0) / steepest
        return best

    @kernel
    def _enter(self, place: int, k: int) -> bool:
        """Exchange by entry k of the row; or return False, if the factor has lost its accuracy."""
        basis, pivot = self.basis, 0.0
        basis.find_column(basis.row_ports[k])
        for entry in range(basis.column_size):
            if basis.column_places[entry] == place:
                pivot = basis.column[entry]
        is_doubtful = abs(pivot - basis.row[k]) > _MISMATCH * abs(pivot)
        if is_doubtful and basis.updates:
            basis.is_due = True
            return False
        basis.exchange(place, basis.row[k], basis.row_ports[k])
        return True

    @kernel
    def _move_slopes(self, port: int, move: float) -> None:
        """Lower the slope of the row's own port by `move`, and let the others follow."""
        for k in range(self.basis.row_size):
            self.slopes[self.basis.row_ports[k]] -= move * self.basis.row[k]
        self.slopes[port] -= move

    @kernel
    def _advance(self, port: int, goal: float, blocker: int) -> None:
        """Move the column's port to its goal; or by `length`, and exchange it for the blocker."""
        basis, move = self.basis, np.sign(goal - self.values[port]) * self.length
        sign = np.sign(goal - self.values[port])
        for k in range(basis.column_size):
            self.values[basis.ports[basis.column_places[k]]] -= move * basis.column[k]
        self.values[port] = goal if blocker == NONE else self.values[port] + move
        if blocker != NONE:
            place, pivot = basis.column_places[blocker], basis.column[blocker]
            leaving = basis.ports[place]
            self.values[leaving] = self.lower[leaving] if sign * pivot > 0 else self.upper[leaving]
            basis.exchange(place, pivot, port)
