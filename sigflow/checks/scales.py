"""The scale against which each row, each column and the objective of a program is judged.

A residual is measured against the terms of its own sum. That fails where all the terms tend to
zero, so each line has a floor; and where they are huge only because the origin is far away, or
because the point has run off, so each has a cap. Floors and caps come from the bounds, the costs
and the point itself, in balanced units, so they follow any change of units.

A port is a variable or a row. Vectors over the ports list the variables first.
"""

import math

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

# The rows of `Scales.gauges`. The data gives the first six, and the point the others.
_LEAST_SIZE, _MOST_BOUND, _LEAST_COST, _MOST_COST, _LEAST_BEND, _MOST_BEND = range(6)
_SIZE, _ROOM, _PRICE, _SLOPE = range(6, 10)


class Scales(Record):
    """Magnitudes of each component of A, in balanced units, and the scales that follow.

    Attributes:
        units: For each port, the size of its line's entries.
        diagonal: P's diagonal.
        nearest_bounds: For each port, the magnitude of the bound that is nearer to zero.
        objective: What stands for 1 in "1 + |objective|".
    """

    units: Vector
    components: Integers
    diagonal: Vector
    nearest_bounds: Vector
    gauges: Matrix
    largest_bound: float
    largest_cost: float
    largest_slope: float
    objective: float

    def __init__(self, units: Units, diagonal: Vector) -> None:
        self.units, self.components, self.diagonal = units.sizes, units.components, diagonal
        self.nearest_bounds = np.empty(len(units.sizes))
        self.gauges = np.empty((len(units.sizes), _SLOPE + 1))

    @kernel
    def survey(self, c: Vector, lower: Vector, upper: Vector) -> None:
        """Take in the costs and the ports' bounds."""
        self.largest_bound = self.largest_cost = gain = 0.0
        for k in range(len(lower)):
            gauge = self.gauges[self.components[k]]
            if self.components[k] == k:
                gauge[_LEAST_SIZE] = gauge[_LEAST_COST] = gauge[_LEAST_BEND] = np.inf
                gauge[_MOST_BOUND] = gauge[_MOST_COST] = gauge[_MOST_BEND] = 0.0
            weight = self.units[k] if k < len(c) else 1 / self.units[k]
            self.nearest_bounds[k] = min(abs(lower[k]), abs(upper[k]))
            for bound in (abs(lower[k]), abs(upper[k])):
                if bound < np.inf:
                    _widen(gauge, _LEAST_SIZE, bound * weight)
                    self.largest_bound = max(self.largest_bound, bound)
            if k < len(c):
                _widen(gauge, _LEAST_COST, abs(c[k]) / weight)
                self.largest_cost = max(self.largest_cost, abs(c[k]))
                if self.diagonal[k] > 0:
                    _widen(gauge, _LEAST_BEND, self.diagonal[k] / weight**2)
                    gain = max(gain, c[k] ** 2 / self.diagonal[k])
        for k in range(len(lower)):
            if self.components[k] == k:
                gauge = self.gauges[k]
                for least in (_LEAST_COST, _LEAST_BEND):
                    most = gauge[least + 1]
                    gauge[least] = min(max(gauge[least], _FAINT * most), most)
                if gain > 0:  # how far the costs can push a point against the curvature
                    push = math.sqrt(gain / gauge[_MOST_BEND])
                    gauge[_LEAST_SIZE] = min(gauge[_LEAST_SIZE], push)
                if gauge[_LEAST_SIZE] == np.inf:
                    gauge[_LEAST_SIZE] = 1.0

    @kernel
    def is_priced(self, port: int) -> bool:
        """Whether the objective touches the port's component. If not, its multiplier is zero."""
        gauge = self.gauges[self.components[port]]
        return bool(gauge[_MOST_COST] > 0 or gauge[_MOST_BEND] > 0)

    @kernel
    def observe(self, values: Vector, y: Vector, bend: Vector, terms: float) -> None:
        """Take in the ports' values, y, P x, and the total size of the objective's terms."""
        x, self.largest_slope = values[: len(bend)], 0.0
        for k in range(len(values)):
            # A large value shows large units, and not a far origin, only if it has a bound near 0.
            room = abs(values[k]) if abs(values[k]) > _NEAR * self.nearest_bounds[k] else 0.0
            gauge, unit = self.gauges[self.components[k]], self.units[k]
            if self.components[k] == k:
                gauge[_SIZE], gauge[_PRICE] = gauge[_LEAST_SIZE], gauge[_LEAST_COST]
                gauge[_ROOM], gauge[_SLOPE] = 1.0, gauge[_MOST_COST]
            if k < len(x):
                slope = abs(bend[k]) / unit
                gauge[_SIZE] = max(gauge[_SIZE], abs(x[k]) * unit)
                gauge[_ROOM] = max(gauge[_ROOM], room * unit)
                gauge[_PRICE] = max(gauge[_PRICE], _CURVED * slope)
                gauge[_SLOPE] = max(gauge[_SLOPE], slope)
                self.largest_slope = max(self.largest_slope, abs(bend[k]))
            else:
                gauge[_ROOM] = max(gauge[_ROOM], room / unit)
                gauge[_PRICE] = max(gauge[_PRICE], abs(y[k - len(x)]) * unit)
        faintest = 1.0
        for j in range(len(x)):
            if self.components[j] == j and self.is_priced(j):
                gauge = self.gauges[j]
                size = min(gauge[_SIZE], max(gauge[_MOST_BOUND], gauge[_LEAST_SIZE]))
                worth = (gauge[_LEAST_COST] + gauge[_LEAST_BEND] * size) * size
                faintest = min(faintest, worth)
        self.objective = min(1.0, max(_CANCELLATION * terms, faintest))

    @kernel
    def reach(self, column: int) -> float:
        """How far a variable may be expected to move, wherever its origin is."""
        return float(self.gauges[self.components[column], _ROOM] / self.units[column])

    @kernel
    def of_row(self, port: int, bound: float, terms: float) -> tuple[float, float]:
        """The scale of a row's violation and how much of it may be rounding, given the size of the
        bound that it misses and Σ |aᵢⱼ xⱼ|."""
        if self.components[port] == port and terms == 0:
            return _EMPTY_ROW + bound, 0.0
        gauge, unit = self.gauges[self.components[port]], self.units[port]
        floor = unit * min(1.0, gauge[_SIZE])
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
        curved = _CANCELLATION * min(bend_terms, _RUNAWAY * bend / unit)
        own = min(floor, 1.0) + abs(gradient) + _CANCELLATION * terms + curved
        cap = max(floor, unit * gauge[_SLOPE])
        data = unit * gauge[_MOST_COST] + bend * gauge[_MOST_BOUND] / unit
        rounding = ROUNDING * min(terms + bend_terms, _RUNAWAY * data)
        return min(own, cap, 1 + self.largest_cost + self.largest_slope), rounding


@kernel
def _widen(gauge: Vector, least: int, size: float) -> None:
    """Make gauge[least] and the entry after it the least and the most nonzero size so far."""
    if size > 0:
        gauge[least], gauge[least + 1] = min(gauge[least], size), max(gauge[least + 1], size)
