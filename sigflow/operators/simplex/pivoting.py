"""Megiddo's pushes and the primal simplex method, which pivot in the same ways as the dual.

Each port has a value and a slope, its reduced cost. Both are only ever updated, so whatever error
they start with acts as a small change of the data, until `recompute` takes it out.
"""

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.linalg.editable import NONE
from sigflow.operators.simplex.basis import Basis

_LEAST_PUSH_PIVOT, LEAST_SIMPLEX_PIVOT = 1e-5, 1e-9
_MISMATCH = 1e-6  # between a pivot as its row gives it, and as its column does
FAR = 1e7
_REFINEMENTS = 2
SLICE = 200  # steps between returns to Python


class Pivoting(Record):
    """The phases return True when they are done, and False to have the basis factored.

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
    limit: float  # the same, up to the last blocker that was within the tolerance
    prices: Vector

    def __init__(self, basis: Basis) -> None:
        self.basis, size = basis, len(basis.places)
        self.lower, self.upper, self.cost, self.values, self.slopes = np.zeros((5, size))
        self.weights, self.rates, self.rooms = np.empty((3, size))
        self.blockers, self.prices = np.empty(size, np.int64), np.empty(len(basis.ports))

    @kernel
    def recompute(self) -> None:
        """The basic values and all the slopes, from the basis alone."""
        basis, work, prices = self.basis, self.basis.right_side, self.prices
        for place in range(len(work)):
            self.values[basis.ports[place]] = prices[place] = 0.0
        for _ in range(_REFINEMENTS):
            basis.rows.multiply(self.values, work)
            basis.etas.solve_fully(work, basis.column_places, False)
            for place in range(len(work)):
                port = basis.ports[place]
                self.values[port] -= work[place]
                work[place] = self.cost[port] - basis.columns.dot_row(port, prices)
            basis.etas.solve_fully(work, basis.column_places, True)
            for i in range(len(work)):
                prices[i], work[i] = prices[i] + work[i], 0.0
        basis.etas.work += 3 * len(basis.rows.values)
        for port in range(len(self.slopes)):
            slope = self.cost[port] - basis.columns.dot_row(port, prices)
            self.slopes[port] = slope if basis.places[port] == NONE else 0.0

    @kernel
    def push_slopes(self) -> bool:
        """Bring the slope of each basic port to zero, or else exchange the port."""
        basis, last = self.basis, self.steps + SLICE
        while self.cursor < len(self.values) and not basis.is_due and self.steps < last:
            port = self.cursor
            slope, self.cursor = self.slopes[port], port + 1
            if basis.places[port] != NONE and slope != 0:
                basis.find_row(basis.places[port])
                count = self.list_slope_blockers(np.sign(slope), _LEAST_PUSH_PIVOT)
                k, self.steps = self.ratio_test(count, abs(slope)), self.steps + 1
                if k != NONE and not self.find_entering(basis.places[port], k):
                    self.cursor = port
                    continue
                self.move_slopes(port, np.sign(slope) * self.length)
                if k != NONE:
                    basis.exchange(basis.places[port], basis.row[k], basis.row_ports[k])
                    self.slopes[basis.row_ports[k]] = 0.0
        return self.cursor == len(self.values)

    @kernel
    def push_values(self) -> bool:
        """Bring each port outside the basis to a bound, or else exchange it. A line stays at 0."""
        basis, last = self.basis, self.steps + SLICE
        while self.cursor < len(self.values) and not basis.is_due and self.steps < last:
            port = self.cursor
            value, self.cursor = self.values[port], port + 1
            near, far = self.lower[port], self.upper[port]
            if basis.places[port] != NONE or not near < value < far:
                continue
            near, far = (near, far) if value - near <= far - value else (far, near)
            basis.find_column(port)
            k = self._test_values(np.sign(near - value), abs(near - value), _LEAST_PUSH_PIVOT)
            if k == NONE and abs(near - value) > FAR:
                k = self._test_values(np.sign(far - value), abs(far - value), _LEAST_PUSH_PIVOT)
                if k == NONE:
                    near = near if abs(near) < np.inf else 0.0
                    self.length = abs(near - value)
                else:
                    near = far
            self._advance(port, near, k)
        return self.cursor == len(self.values)

    @kernel
    def mend_slopes(self) -> bool:
        """The primal simplex method. A slope that nothing can mend is left for the check."""
        basis, last = self.basis, self.steps + SLICE
        while not basis.is_due and self.steps < last:
            port, worst = NONE, 0.0
            for each in range(len(self.slopes)):
                slope = self.slopes[each]
                bound = self.lower[each] if slope > 0 else self.upper[each]
                is_wrong = abs(slope) > self.tolerance and self.values[each] != bound
                if is_wrong and slope * slope > worst * self.weights[each]:
                    port, worst = each, slope * slope / self.weights[each]
            basis.etas.work += 2 * len(self.slopes)
            if port == NONE:
                return True
            slope = self.slopes[port]
            bound = self.lower[port] if slope > 0 else self.upper[port]
            basis.find_column(port)
            k = self._test_values(
                -np.sign(slope), abs(bound - self.values[port]), LEAST_SIMPLEX_PIVOT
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
    def list_slope_blockers(self, sign: float, least_pivot: float) -> int:
        """The entries of the row that may stop a fall of the slopes by `sign` times the row."""
        basis, count = self.basis, np.uint64(0)
        for k in range(basis.row_size):
            port, rate = np.uint64(basis.row_ports[k]), sign * basis.row[k]
            bound = self.upper[port] if rate > 0 else self.lower[port]
            self.blockers[count], self.rates[count] = k, abs(rate)
            self.rooms[count] = self.slopes[port] if rate > 0 else -self.slopes[port]
            count += np.uint64((abs(rate) > least_pivot) & (self.values[port] != bound))
        return int(np.int64(count))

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
        self.steps += 1
        return self.ratio_test(count, most)

    @kernel
    def ratio_test(self, count: int, most: float) -> int:
        """Harris's test: of the blockers that come first within the tolerance, the steepest."""
        limit, best, steepest = np.inf, NONE, 0.0
        for k in range(count):
            room = (self.rooms[k] if self.rooms[k] > 0 else 0.0) + self.tolerance / 2
            if room < limit * self.rates[k]:
                limit = room / self.rates[k]
        self.length, self.limit = most, limit
        for k in range(count if limit < most else 0):
            if self.rooms[k] <= limit * self.rates[k] and self.rates[k] > steepest:
                best, steepest = self.blockers[k], self.rates[k]
                self.length = max(self.rooms[k], 0.0) / steepest
        return best

    @kernel
    def find_entering(self, place: int, k: int) -> bool:
        """Find the column of the row's entry k. False if the factor has lost its accuracy."""
        basis, pivot = self.basis, 0.0
        basis.find_column(basis.row_ports[k])
        for entry in range(basis.column_size):
            if basis.column_places[entry] == place:
                pivot = basis.column[entry]
        is_doubtful = abs(pivot - basis.row[k]) > _MISMATCH * abs(pivot)
        if is_doubtful and basis.updates:
            basis.is_due = True
            return False
        return True

    @kernel
    def move_slopes(self, port: int, move: float) -> None:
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
