"""The scale against which each row, each column and the objective of a program is judged.

A residual is measured against the terms of its own sum. That fails where all the terms tend to
zero, so each line has a floor; and where they are huge only because the origin is far away, or
because the point has run off, so each has a cap. Floors and caps come from the bounds, the costs
and the point itself, in balanced units, so they follow any change of units.

A port is a variable or a row. Vectors over the ports list the variables first.
"""

import math
from typing import Any

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.checks.units import Units

_CANCELLATION = 1e-3  # the share of a sum's terms, by size, that counts towards its scale
ROUNDING = 6e-16  # the share by which the sum may be off, however good the point
_RUNAWAY = 30.0  # terms this many times larger than the data come from a point that has run off
_CURVED = 0.03  # the share of a slope that curvature makes which counts towards a floor
_FAINT = 1e-6  # a cost or a curvature below this share of the largest sets no scale
_NEAR = 1e3  # a bound this many times smaller than a value counts as zero
_EMPTY_ROW = 1e-7  # its bound tells nothing of its units, and may be the rounding of a zero

# The columns of `Scales.gauges`. The data gives the first six, and the point the others.
_LEAST_SIZE, _MOST_BOUND, _LEAST_COST, _MOST_COST, _LEAST_BEND, _MOST_BEND = range(6)
_SIZE, _ROOM, _PRICE, _SLOPE = range(6, 10)


class Scales(Record):
    """Magnitudes of each component of A, in balanced units, and the scales that follow.

    Attributes:
        units: For each port, the size of its line's entries.
        reciprocals: 1 / units.
        run_ends: For each port, where the run of its neighbours in the same component ends.
        diagonal: P's diagonal.
        objective: What stands for 1 in "1 + |objective|".
    """

    units: Vector
    reciprocals: Vector
    components: Integers
    run_ends: Integers
    diagonal: Vector
    gauges: Matrix
    largest_bound: float
    largest_cost: float
    largest_slope: float
    objective: float

    def __init__(self, units: Units, diagonal: Vector) -> None:
        self.units, self.components, self.diagonal = units.sizes, units.components, diagonal
        ports = len(units.sizes)
        self.reciprocals, self.run_ends = np.empty(ports), np.empty(ports, np.int64)
        self.gauges = np.empty((ports, _SLOPE + 1))
        self._prepare()

    @kernel
    def _prepare(self) -> None:
        end = len(self.units)
        for k in range(end - 1, -1, -1):
            self.reciprocals[k], self.run_ends[k] = 1 / self.units[k], end
            if k == len(self.diagonal) or self.components[k] != self.components[k - 1]:
                end = k

    @kernel
    def survey(self, c: Vector, lower: Vector, upper: Vector) -> None:
        """Take in the costs and the ports' bounds."""
        largest_bound = largest_cost = gain = 0.0
        start = 0
        while start < len(lower):
            gauge, end = self.gauges[self.components[start]], self.run_ends[start]
            if self.components[start] == start:
                gauge[_LEAST_SIZE] = gauge[_LEAST_COST] = gauge[_LEAST_BEND] = np.inf
                gauge[_MOST_BOUND] = gauge[_MOST_COST] = gauge[_MOST_BEND] = 0.0
            weights = (self.units if start < len(c) else self.reciprocals)[start:end]
            for side in range(2):
                bounds = (upper if side else lower)[start:end]
                largest_bound = max(largest_bound, _widen(gauge[_LEAST_SIZE:], bounds, weights, 1))
            if start < len(c):
                costs, bends = c[start:end], self.diagonal[start:end]
                weights = self.reciprocals[start:end]
                largest_cost = max(largest_cost, _widen(gauge[_LEAST_COST:], costs, weights, 1))
                _widen(gauge[_LEAST_BEND:], bends, weights, 2)
                for j in range(len(costs)):
                    if costs[j] ** 2 > gain * bends[j] and bends[j] > 0:
                        gain = costs[j] ** 2 / bends[j]
            start = end
        self.largest_bound, self.largest_cost, start = largest_bound, largest_cost, 0
        while start < len(lower):
            if self.components[start] == start:
                _settle(self.gauges[start], gain)
            start = self.run_ends[start]

    @kernel
    def is_priced(self, port: int) -> bool:
        """Whether the objective touches the port's component. If not, its multiplier is zero."""
        gauge = self.gauges[self.components[port]]
        return bool(gauge[_MOST_COST] > 0 or gauge[_MOST_BEND] > 0)

    @kernel
    def observe(
        self, values: Vector, lower: Vector, upper: Vector, y: Vector, bend: Vector, terms: float
    ) -> None:
        """Take in the ports' values and bounds, y, P x, and the size of the objective's terms."""
        columns, start, self.largest_slope = len(bend), 0, 0.0
        while start < len(values):
            gauge, end = self.gauges[self.components[start]], self.run_ends[start]
            units, reciprocals = self.units[start:end], self.reciprocals[start:end]
            if self.components[start] == start:
                gauge[_SIZE], gauge[_PRICE] = gauge[_LEAST_SIZE], gauge[_LEAST_COST]
                gauge[_ROOM], gauge[_SLOPE] = 1.0, gauge[_MOST_COST]
            weights = units if start < columns else reciprocals
            room = _room(values[start:end], lower[start:end], upper[start:end], weights)
            gauge[_ROOM] = max(gauge[_ROOM], room)
            if start < columns:
                slope, largest = _peaks(bend[start:end], reciprocals)
                self.largest_slope = max(self.largest_slope, largest)
                gauge[_SIZE] = max(gauge[_SIZE], _peaks(values[start:end], units)[0])
                gauge[_SLOPE], price = max(gauge[_SLOPE], slope), _CURVED * slope
            else:
                price = _peaks(y[start - columns : end - columns], units)[0]
            gauge[_PRICE], start = max(gauge[_PRICE], price), end
        faintest, start = 1.0, 0
        while start < columns:
            if self.components[start] == start and self.is_priced(start):
                gauge = self.gauges[start]
                size = min(gauge[_SIZE], max(gauge[_MOST_BOUND], gauge[_LEAST_SIZE]))
                faintest = min(faintest, (gauge[_LEAST_COST] + gauge[_LEAST_BEND] * size) * size)
            start = self.run_ends[start]
        self.objective = min(1.0, max(_CANCELLATION * terms, faintest))

    @kernel
    def reach(self, column: int) -> float:
        """How far a variable may be expected to move, wherever its origin is."""
        return float(self.gauges[self.components[column], _ROOM] * self.reciprocals[column])

    @kernel
    def of_row(self, port: int, bound: float, terms: float) -> tuple[float, float]:
        """The scale of a row's violation and how much of it may be rounding, given the size of the
        bound that it misses and Σ |aᵢⱼ xⱼ|."""
        if self.components[port] == port and terms == 0:
            return _EMPTY_ROW + bound, 0.0
        gauge, unit = self.gauges[self.components[port]], self.units[port]
        floor = unit * min(1.0, gauge[_SIZE])
        if gauge[_MOST_BEND] == 0 and gauge[_MOST_BOUND] > 0:  # the bounds alone give x its size
            floor = min(floor, unit * gauge[_MOST_BOUND])
        own = min(floor, 1.0) + bound + _CANCELLATION * terms
        cap = max(floor, unit * min(gauge[_MOST_BOUND], gauge[_ROOM]))
        rounding = ROUNDING * min(terms, _RUNAWAY * unit * gauge[_MOST_BOUND])
        return min(own, cap, 1 + self.largest_bound), rounding

    @kernel
    def of_column(
        self, j: int, gradient: float, terms: float, bend_terms: float
    ) -> tuple[float, float]:
        """The same for a reduced cost, given the gradient, Σ |aᵢⱼ yᵢ| and Σ |pⱼₖ xₖ|."""
        gauge, unit, bend = self.gauges[self.components[j]], self.units[j], self.diagonal[j]
        floor = unit * min(1.0, gauge[_PRICE], gauge[_SLOPE])
        floor = max(floor, _CURVED * math.sqrt(bend * self.objective), 1e-300)
        curved = _CANCELLATION * min(bend_terms, _RUNAWAY * bend * self.reciprocals[j])
        own = min(floor, 1.0) + abs(gradient) + _CANCELLATION * terms + curved
        cap = max(floor, unit * gauge[_SLOPE])
        data = unit * gauge[_MOST_COST] + bend * gauge[_MOST_BOUND] * self.reciprocals[j]
        rounding = ROUNDING * min(terms + bend_terms, _RUNAWAY * data)
        return min(own, cap, 1 + self.largest_cost + self.largest_slope), rounding


@kernel
def _settle(gauge: Vector, gain: float) -> None:
    """Finish a component's survey. `gain` is the most that a cost can win against curvature."""
    for least in (_LEAST_COST, _LEAST_BEND):
        most = gauge[least + 1]
        gauge[least] = min(max(gauge[least], _FAINT * most), most)
    if gain > 0:
        gauge[_LEAST_SIZE] = min(gauge[_LEAST_SIZE], math.sqrt(gain / gauge[_MOST_BEND]))
    if gauge[_LEAST_SIZE] == np.inf:
        gauge[_LEAST_SIZE] = 1.0


# Sizes order as their bits do, and a maximum of integers vectorises.


@kernel
def _bits(size: float) -> Any:
    return np.float64(size).view(np.int64)


@kernel
def _size(bits: int) -> Any:
    return np.int64(bits).view(np.float64)


@kernel
def _widen(span: Vector, values: Vector, weights: Vector, power: int) -> float:
    """Widen span[0], span[1] to hold each finite, nonzero |value| · weight ^ power.

    It returns the largest finite |value|.
    """
    least, most, largest = _bits(span[0]), _bits(span[1]), 0
    for k in range(len(values)):
        value = abs(values[k]) if abs(values[k]) < np.inf else 0.0
        size = value * weights[k] * (weights[k] if power == 2 else 1.0)
        least = min(least, _bits(size if size > 0 else np.inf))
        most, largest = max(most, _bits(size)), max(largest, _bits(value))
    span[0], span[1] = _size(least), _size(most)
    return float(_size(largest))


@kernel
def _peaks(values: Vector, weights: Vector) -> tuple[float, float]:
    """The largest |value| · weight, and the largest |value|."""
    weighted = plain = 0
    for k in range(len(values)):
        weighted = max(weighted, _bits(abs(values[k] * weights[k])))
        plain = max(plain, _bits(abs(values[k])))
    return _size(weighted), _size(plain)


@kernel
def _room(values: Vector, lower: Vector, upper: Vector, weights: Vector) -> float:
    """The largest |value| · weight of a port with a bound near zero. Any other may be large only
    because the origin is far away."""
    most = 0
    for k in range(len(values)):
        is_anchored = abs(values[k]) > _NEAR * min(abs(lower[k]), abs(upper[k]))
        most = max(most, _bits(abs(values[k] * weights[k]) if is_anchored else 0.0))
    return float(_size(most))
