"""From an LP's answer to the start for its next costs and bounds, with no return to Python."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Record, Vector, kernel
from sigflow.operators.tuned.interior.driver import Driver
from sigflow.operators.tuned.interior.point import Point
from sigflow.operators.tuned.interior.start import Start


class Restart(Record):
    """It overwrites the point's bounds and costs, so it first gives the point its own copies."""

    driver: Driver
    point: Point
    start: Start
    mend_and_shift: Callable[[Vector, Vector, Vector], bool]
    lower: Vector  # as they were before the last load
    upper: Vector
    cost: Vector

    def __init__(self, driver: Driver, start: Start) -> None:
        self.driver, self.point, self.start = driver, driver.point, start
        self.mend_and_shift, point = start.mend_and_shift, driver.point
        copies = np.array([point.lower, point.upper, point.cost] * 2)
        point.lower, point.upper, point.cost, self.lower, self.upper, self.cost = copies

    @kernel
    def load(
        self, c: Vector, lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector
    ) -> bool:
        point, columns = self.point, len(c)
        _take(lower, point.lower, self.lower)
        _take(row_lower, point.lower[columns:], self.lower[columns:])
        _take(upper, point.upper, self.upper)
        _take(row_upper, point.upper[columns:], self.upper[columns:])
        _take(c, point.cost, self.cost)
        point.list_pairs()
        point.matrix.forward(point.v[:columns], point.v[columns:])
        if not self.mend_and_shift(self.lower, self.upper, self.cost):
            return False
        self.driver.reset(True, self.start.error)
        return True


@kernel
def _take(new: Vector, own: Vector, old: Vector) -> None:
    for k in range(len(new)):
        old[k], own[k] = own[k], new[k]
