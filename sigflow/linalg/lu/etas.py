"""A square matrix as a product of etas: matrices that differ from the identity in one column."""

import numpy as np

from sigflow._jit import Indices, Integers, Record, Vector, kernel

_NEGLIGIBLE = 1e-15


class EtaFile(Record):
    """Eta k has `pivots[k]` on the diagonal of column `places[k]`, and its other entries listed."""

    count: int
    size: int  # the entries listed so far
    places: Integers
    pivots: Vector
    starts: Integers
    rows: Indices
    values: Vector

    def __init__(self, etas: int, entries: int) -> None:
        self.places, self.pivots = np.empty(etas, np.int64), np.empty(etas)
        self.starts = np.zeros(etas + 1, np.int64)
        self.rows, self.values = np.empty(entries, np.uint32), np.empty(entries)

    def reserve(self, entries: int) -> None:
        if self.size + entries > len(self.values):
            size = 3 * self.size // 2 + entries
            self.rows, self.values = np.resize(self.rows, size), np.resize(self.values, size)

    @kernel
    def append(self, place: int, pivot: float, rows: Integers, values: Vector, count: int) -> None:
        """Multiply by an eta on the right. An entry listed in row `place` is left out."""
        size = self.size
        for k in range(count):
            if rows[k] != place and abs(values[k]) > _NEGLIGIBLE:
                self.rows[size], self.values[size] = rows[k], values[k]
                size += 1
        if size > self.size or pivot != 1:
            self.places[self.count], self.pivots[self.count] = place, pivot
            self.count, self.size = self.count + 1, size
            self.starts[self.count] = size

    @kernel
    def solve(self, x: Vector) -> None:
        """Overwrite the right side with the solution."""
        rows, values, starts, places = self.rows, self.values, self.starts, self.places
        for k in range(self.count):
            if x[places[k]] != 0:
                known = x[places[k]] = x[places[k]] / self.pivots[k]
                for entry in range(starts[k], starts[k + 1]):
                    x[rows[np.uint64(entry)]] -= known * values[np.uint64(entry)]

    @kernel
    def solve_transposed(self, x: Vector) -> None:
        rows, values, starts, places = self.rows, self.values, self.starts, self.places
        for k in range(self.count - 1, -1, -1):
            total = x[places[k]]
            for entry in range(starts[k], starts[k + 1]):
                total -= values[np.uint64(entry)] * x[rows[np.uint64(entry)]]
            x[places[k]] = total / self.pivots[k]
