"""A large sparse matrix in square tiles, for products that stay in the cache."""

from collections.abc import Callable
from typing import Annotated, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigflow._jit import Integers, Vector, kernel
from sigflow.linalg.maps import LinearMap, SparseMatrix

_BITS = 14
_SIDE = 1 << _BITS  # a tile reads 128 kB of one vector and writes as much of the other
_LEAST_IN_TILE = 64  # entries, on average
_LONG_ROW = 16  # entries of a row in one tile, above which rows are the faster layout

Offsets: TypeAlias = Annotated[NDArray[np.uint16], 1]


class BandedMap(LinearMap):
    """A map whose products can be had a band of entries at a time. Here each is one band.

    Attributes:
        band: The length of every band but the last.
    """

    band: int
    forward: Callable[[Vector, Vector], None]
    backward: Callable[[Vector, Vector], None]

    def __init__(self, whole: LinearMap) -> None:
        self.rows, self.columns, self.band = *whole.shape, max(*whole.shape, 1)
        self.forward, self.backward = whole.multiply, whole.multiply_transposed

    @kernel
    def multiply_band(self, start: int, x: Vector, out: Vector) -> None:
        """out = the band of A x that begins at `start`."""
        self.forward(x, out)

    @kernel
    def multiply_band_transposed(self, start: int, y: Vector, out: Vector) -> None:
        self.backward(y, out)

    @kernel
    def multiply(self, x: Vector, out: Vector) -> None:
        for start in range(0, self.rows, self.band):
            self.multiply_band(start, x, out[start : start + self.band])

    @kernel
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        for start in range(0, self.columns, self.band):
            self.multiply_band_transposed(start, y, out[start : start + self.band])


class TiledMatrix(BandedMap):
    """Lists the entries tile by tile, so neither product jumps about in a long vector."""

    across: int
    tile_starts: Integers
    row_of: Offsets  # within the tile
    column_of: Offsets
    values: Vector

    def __init__(self, matrix: SparseMatrix) -> None:
        (self.rows, self.columns), self.band = matrix.shape, _SIDE
        down, self.across = _tile_counts(matrix)
        self.tile_starts = np.zeros(down * self.across + 2, np.int64)
        self.row_of, self.column_of = np.empty((2, len(matrix.values)), np.uint16)
        self.values = np.empty(len(matrix.values))
        self._sort(matrix)

    @kernel
    def _sort(self, matrix: SparseMatrix) -> None:
        """A counting sort. Each count is kept two places on, and ends as the next tile's start."""
        places, starts, indices = self.tile_starts, matrix.starts, matrix.indices
        for row in range(self.rows):
            for entry in range(starts[row], starts[row + 1]):
                places[(row >> _BITS) * self.across + (indices[entry] >> _BITS) + 2] += 1
        for tile in range(2, len(places)):
            places[tile] += places[tile - 1]
        for row in range(self.rows):
            for entry in range(starts[row], starts[row + 1]):
                after = (row >> _BITS) * self.across + (indices[entry] >> _BITS) + 1
                place, places[after] = places[after], places[after] + 1
                self.row_of[place], self.column_of[place] = row % _SIDE, indices[entry] % _SIDE
                self.values[place] = matrix.values[entry]

    @kernel
    def multiply_band(self, start: int, x: Vector, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = 0.0
        for k in range(self.across):
            tile = (start >> _BITS) * self.across + k
            self._add_tile(tile, self.column_of, self.row_of, x[k * _SIDE :], out)

    @kernel
    def multiply_band_transposed(self, start: int, y: Vector, out: Vector) -> None:
        for j in range(len(out)):
            out[j] = 0.0
        for top in range(0, self.rows, _SIDE):
            tile = (top >> _BITS) * self.across + (start >> _BITS)
            self._add_tile(tile, self.row_of, self.column_of, y[top:], out)

    @kernel
    def _add_tile(
        self, tile: int, sources: Offsets, targets: Offsets, x: Vector, out: Vector
    ) -> None:
        first, last = self.tile_starts[tile], self.tile_starts[tile + 1]
        values, sources, targets = self.values[first:last], sources[first:last], targets[first:last]
        for entry in range(len(values)):
            out[targets[entry]] += values[entry] * x[sources[entry]]


def banded(matrix: LinearMap) -> BandedMap:
    """The same map, copied into tiles if its products would then be faster."""
    if isinstance(matrix, SparseMatrix):
        down, across = _tile_counts(matrix)
        if _LEAST_IN_TILE * down * across <= len(matrix.values) < _LONG_ROW * matrix.rows * across:
            return TiledMatrix(matrix)
    return BandedMap(matrix)


def _tile_counts(matrix: LinearMap) -> tuple[int, int]:
    return -(-matrix.rows // _SIDE), -(-matrix.columns // _SIDE)
