"""The dual simplex method, with steepest edges (Forrest and Goldfarb, 1992) and long steps."""

import numpy as np

from sigflow._jit import Flags, Integers, Record, Vector, kernel
from sigflow.linalg.editable import NONE
from sigflow.operators.simplex.pivoting import LEAST_SIMPLEX_PIVOT, SLICE, Pivoting

_LEAST_WEIGHT = 1e-4
_STEEP = 0.1  # of the steepest pivot so far; a long step does not end on a smaller one
_HOPELESS = 1e3  # in tolerances


class DualSimplex(Record):
    """Brings the basic values within their bounds, while every slope keeps its sign.

    Attributes:
        weights: For each basic port, the squared length of its row of B⁻¹.
        scores: For each place, the squared miss of its port over the weight.
        missing: The first `missing_count` include every place with a score.
        blocked: 0; or the sign with which the basis's `inverse` suggests that no point is feasible.
    """

    state: Pivoting
    weights: Vector
    scores: Vector
    missing: Integers
    missing_count: int
    is_listed: Flags
    passed: Integers  # the entries of the row whose ports go over to their other bound
    passed_count: int
    blocked: float

    def __init__(self, state: Pivoting) -> None:
        rows, size = len(state.basis.ports), len(state.values)
        self.state, self.weights, self.scores = state, np.ones(size), np.empty(rows)
        self.missing, self.passed = np.empty(rows + 1, np.int64), np.empty(size, np.int64)
        self.is_listed = np.empty(rows, bool)

    @kernel
    def run(self) -> bool:
        """True when it is done or blocked. A tiny miss that nothing mends is left for the check."""
        state, basis = self.state, self.state.basis
        last, self.missing_count, self.blocked = state.steps + SLICE, 0, 0.0
        for place in range(len(basis.ports)):
            self.is_listed[place] = False
            self._score(place)
        basis.etas.work += 4 * len(basis.ports)
        while not basis.is_due and state.steps < last:
            place = self._worst_place()
            if place == NONE:
                return True
            port, state.steps = basis.ports[place], state.steps + 1
            sign = 1.0 if state.values[port] > state.upper[port] else -1.0
            bound = state.upper[port] if sign > 0 else state.lower[port]
            miss = state.values[port] - bound
            basis.find_row(place)
            k = self._long_step(sign, abs(miss))
            if k != NONE and state.find_entering(place, k):
                self._exchange(place, k, bound)
                state.move_slopes(port, sign * state.length)
                state.slopes[basis.row_ports[k]] = 0.0
                self._pass_over(sign)
            elif k == NONE and abs(miss) > _HOPELESS * state.tolerance:
                self.blocked = sign
                return True
            elif k == NONE:
                state.values[port], self.scores[place] = bound, 0.0
        return False

    @kernel
    def _score(self, place: int) -> None:
        state, port = self.state, np.uint64(self.state.basis.ports[place])
        below, above = (
            state.lower[port] - state.values[port],
            state.values[port] - state.upper[port],
        )
        miss = below if below > above else above
        self.scores[place] = miss * miss / self.weights[port] if miss > state.tolerance else 0.0
        if miss > state.tolerance and not self.is_listed[place]:
            self.missing[self.missing_count], self.is_listed[place] = place, True
            self.missing_count += 1

    @kernel
    def _worst_place(self) -> int:
        worst, most, count = NONE, 0.0, 0
        for k in range(self.missing_count):
            place = self.missing[k]
            score = self.scores[np.uint64(place)]
            if score > most:
                worst, most = place, score
            if score > 0:
                self.missing[np.uint64(count)], count = place, count + 1
            else:
                self.is_listed[place] = False
        self.missing_count = count
        self.state.basis.etas.work += count + 200
        return worst

    @kernel
    def _long_step(self, sign: float, miss: float) -> int:
        """Pass each group of blockers whose whole ranges cannot make up the miss."""
        state, basis = self.state, self.state.basis
        count = state.list_slope_blockers(sign, LEAST_SIMPLEX_PIVOT)
        best, length, steepest, passed = NONE, 0.0, 0.0, 0
        while count:
            k = state.ratio_test(count, np.inf)
            if k == NONE:
                break
            if abs(basis.row[k]) >= _STEEP * steepest:
                best, length, self.passed_count = k, state.length, passed
                steepest = min(max(steepest, abs(basis.row[k])), 1.0)
            kept = 0
            for each in range(count):
                entry, rate, room = state.blockers[each], state.rates[each], state.rooms[each]
                if room <= state.limit * rate:
                    miss -= rate * abs(self._way(entry, sign))
                    self.passed[passed], passed = entry, passed + 1
                    if miss <= state.tolerance:
                        state.length = length
                        return best
                else:
                    state.blockers[kept], state.rates[kept], state.rooms[kept] = entry, rate, room
                    kept += 1
            count = kept
            basis.etas.work += 3 * kept
        return NONE

    @kernel
    def _far_bound(self, k: int, sign: float) -> float:
        state, port = self.state, self.state.basis.row_ports[k]
        return float(state.upper[port] if sign * state.basis.row[k] > 0 else state.lower[port])

    @kernel
    def _way(self, k: int, sign: float) -> float:
        return float(self._far_bound(k, sign) - self.state.values[self.state.basis.row_ports[k]])

    @kernel
    def _exchange(self, place: int, k: int, bound: float) -> None:
        """The port at this place leaves for its bound, and that of the row's entry k enters."""
        basis, values = self.state.basis, self.state.values
        leaving, entering, pivot = basis.ports[place], basis.row_ports[k], basis.row[k]
        products, weight = basis.inverse, 0.0  # of the other rows of B⁻¹ with this one
        for entry in range(basis.inverse_size):
            weight += products[basis.inverse_places[entry]] ** 2
        basis.inverse_size = basis.etas.solve(products, basis.inverse_places, basis.inverse_size)
        move = (values[leaving] - bound) / pivot
        for entry in range(basis.column_size):
            other, share = basis.column_places[entry], basis.column[entry] / pivot
            port = basis.ports[other]
            values[port] -= move * basis.column[entry]
            updated = self.weights[port] + share * (share * weight - 2 * products[other])
            self.weights[port] = updated if updated > _LEAST_WEIGHT else _LEAST_WEIGHT
            self._score(other)
        values[leaving], values[entering] = bound, values[entering] + move
        self.weights[entering] = max(weight / pivot**2, _LEAST_WEIGHT)
        basis.exchange(place, pivot, entering)
        basis.etas.work += 10 * basis.column_size
        self._score(place)

    @kernel
    def _pass_over(self, sign: float) -> None:
        state, basis, size = self.state, self.state.basis, 0
        for each in range(self.passed_count):
            k = self.passed[each]
            size = basis.add_column(basis.row_ports[k], self._way(k, sign), size)
            state.values[basis.row_ports[k]] = self._far_bound(k, sign)
        if size:
            basis.solve_for_column(size)
            for entry in range(basis.column_size):
                state.values[basis.ports[basis.column_places[entry]]] -= basis.column[entry]
                self._score(basis.column_places[entry])
