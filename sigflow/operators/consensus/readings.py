"""What a block tells the client for a check: its share of x and y, and of their drift."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Integers, Matrix, Vector
from sigflow.operators.base import Estimate


class Reading(NamedTuple):
    """Each matrix has three rows: the value, and its drift since the last review and restart."""

    impedances: Vector  # summed over the block's copies of each entry of x
    x: Matrix  # summed in the same way, with those impedances as weights
    y: Matrix


class Meter(NamedTuple):
    """Which ports of a block are copies of entries of x, and which are rows."""

    is_copy: Flags
    slots: Integers  # each copy's place in `columns`
    columns: Integers
    rows: Integers

    @classmethod
    def of(cls, entries: Integers, size: int) -> "Meter":
        """Given each port's entry of (x, y), where x has this size."""
        is_copy = entries < size
        columns, slots = np.unique(entries[is_copy], return_inverse=True)
        return cls(is_copy, slots, columns, entries[~is_copy] - size)

    def read(self, values: Sequence[Vector], ys: Sequence[Vector], impedances: Vector) -> Reading:
        """Sum up the ports' three rows of values, and pick out their three rows of y."""
        weights = impedances[self.is_copy]
        x = [np.bincount(self.slots, weights * each[self.is_copy]) for each in values]
        totals = np.asarray(np.bincount(self.slots, weights), np.float64)
        return Reading(totals, np.array(x), np.array(ys)[:, ~self.is_copy])


def pooled(
    meters: Sequence[Meter], readings: Sequence[Reading], shape: tuple[int, int]
) -> Estimate:
    """x is the mean of its copies, weighted by their impedances."""
    y, x, impedances = np.zeros((3, shape[0])), np.zeros((3, shape[1])), np.zeros(shape[1])
    for meter, reading in zip(meters, readings, strict=True):
        impedances[meter.columns] += reading.impedances
        x[:, meter.columns] += reading.x
        y[:, meter.rows] += reading.y
    x /= impedances
    return Estimate(x[0], y[0], list(x[1:]), list(y[1:]))
