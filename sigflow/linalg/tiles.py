"""A large sparse matrix in square tiles, for products that stay in the cache."""

from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from sigflow._jit import Indices, Integers, Vector, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.crew import share_out
from sigflow.linalg.maps import LinearMap, SparseMatrix, StoredMatrix, as_stored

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
        self._whole = whole

    def squared_norms(self, scales: Vector) -> Vector:
        """Of a stored matrix's columns and then its rows, once they are multiplied by `scales`."""
        return as_stored(self._whole).scaled_norms(scales, squares=True)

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
    """Lists the entries tile by tile, so neither product jumps about in a long vector.

    Threads share the bands of each pass over it, which changes no bit of the result.
    """

    across: int
    tile_starts: Integers  # for each band of rows, its tiles' starts and then its end
    row_of: Offsets  # within the tile
    column_of: Offsets
    values: Vector

    def __init__(self, matrix: SparseMatrix, rows: Integers, columns: Integers) -> None:
        """A copy of these rows and columns, each listed in ascending order."""
        self.rows, self.columns, self.band = len(rows), len(columns), _SIDE
        self.across, label = _bands(len(columns)), np.full(matrix.columns, -1, np.int32)
        label[columns] = np.arange(len(columns))
        # A band has room for its rows' whole length, so that none need wait for another's count.
        room = np.add.reduceat(matrix.lengths()[rows], np.arange(0, len(rows), _SIDE), dtype=int)
        ends = np.zeros((len(room), self.across + 2), np.int64)
        ends[1:, 1] = room[:-1].cumsum()
        self.tile_starts = ends.ravel()
        self.row_of, self.column_of = np.empty((2, room.sum()), np.uint16)
        self.values = np.empty(room.sum())

        def fill(band: int) -> None:
            own, ends[band, 0] = rows[band * _SIDE : (band + 1) * _SIDE], ends[band, 1]
            self._sort(matrix, own, label, ends[band, 1:], np.empty(3 * room[band] + 3, np.uint32))

        share_out(fill, range(len(room)), len(self.values))
        self._entries = int((ends[:, -2] - ends[:, 0]).sum())

    @kernel
    def _sort(
        self, matrix: SparseMatrix, rows: Integers, label: Any, ends: Integers, kept: Indices
    ) -> None:
        """A counting sort of a band. Each count is kept a place on, and ends as its tile's end."""
        count = 0
        for i in range(len(rows)):
            for entry in range(matrix.starts[rows[i]], matrix.starts[rows[i] + 1]):
                column, triple = label[matrix.indices[entry]], tail(kept, count)
                triple[0], triple[1], triple[2] = entry, i, column
                count += 3 * (column >= 0)  # a branch here could not be predicted
        for k in range(0, count, 3):
            tail(ends, 1)[tail(kept, k)[2] >> _BITS] += 1
        for tile in range(1, len(ends)):
            ends[tile] += ends[tile - 1]
        for k in range(0, count, 3):
            triple = tail(kept, k)
            end = tail(ends, triple[2] >> _BITS)
            place, end[0] = np.uint64(end[0]), end[0] + 1
            self.row_of[place], self.column_of[place] = triple[1], triple[2] & (_SIDE - 1)
            self.values[place] = matrix.values[triple[0]]

    def times(self, x: Vector) -> Vector:
        return self._by_bands(self.multiply_band, x, np.empty(self.rows))

    def transposed_times(self, y: Vector) -> Vector:
        return self._by_bands(self.multiply_band_transposed, y, np.empty(self.columns))

    def squared_norms(self, scales: Vector) -> Vector:
        norms = np.zeros(len(scales))
        self._by_bands(self._square_columns, scales, norms[: self.columns])
        self._by_bands(self._square_rows, scales, norms[self.columns :])
        return norms

    def _by_bands(
        self, fill: Callable[[int, Vector, Vector], None], x: Vector, out: Vector
    ) -> Vector:
        starts = range(0, len(out), _SIDE)
        share_out(lambda start: fill(start, x, out[start : start + _SIDE]), starts, self._entries)
        return out

    @kernel
    def _span(self, top: int, left: int) -> tuple[np.uint64, np.uint64]:
        """The entries of the tile whose corner this is."""
        ends = tail(self.tile_starts, (top >> _BITS) * (self.across + 2) + (left >> _BITS))
        return np.uint64(ends[0]), np.uint64(ends[1])

    @kernel
    def multiply_band(self, start: int, x: Vector, out: Vector) -> None:
        for i in range(len(out)):
            out[i] = 0.0
        for left in range(0, self.columns, _SIDE):
            (first, stop), part = self._span(start, left), x[left:]
            for entry in range(first, stop):
                out[self.row_of[entry]] += self.values[entry] * part[self.column_of[entry]]

    @kernel
    def multiply_band_transposed(self, start: int, y: Vector, out: Vector) -> None:
        for j in range(len(out)):
            out[j] = 0.0
        for top in range(0, self.rows, _SIDE):
            (first, stop), part = self._span(top, start), y[top:]
            for entry in range(first, stop):
                out[self.column_of[entry]] += self.values[entry] * part[self.row_of[entry]]

    @kernel
    def _square_rows(self, start: int, scales: Vector, out: Vector) -> None:
        for left in range(0, self.columns, _SIDE):
            self._add_squares(start, left, scales, self.row_of, out)

    @kernel
    def _square_columns(self, start: int, scales: Vector, out: Vector) -> None:
        for top in range(0, self.rows, _SIDE):
            self._add_squares(top, start, scales, self.column_of, out)

    @kernel
    def _add_squares(
        self, top: int, left: int, scales: Vector, lines: Offsets, out: Vector
    ) -> None:
        (first, stop), of_x, of_z = (
            self._span(top, left),
            scales[left:],
            scales[self.columns + top :],
        )
        for entry in range(first, stop):
            size = of_z[self.row_of[entry]] * self.values[entry] * of_x[self.column_of[entry]]
            out[lines[entry]] += size * size


def banded(matrix: LinearMap) -> BandedMap:
    """The same map, copied into tiles if its products would then be faster."""
    if isinstance(matrix, SparseMatrix) and _suits_tiles(*matrix.shape, matrix.size):
        return TiledMatrix(matrix, np.arange(matrix.rows), np.arange(matrix.columns))
    return matrix if isinstance(matrix, BandedMap) else BandedMap(matrix)


def banded_part(matrix: StoredMatrix, rows: Integers, columns: Integers) -> BandedMap:
    """A copy of these rows and columns, each listed in ascending order."""
    if isinstance(matrix, SparseMatrix) and len(columns):
        entries = float(matrix.lengths()[rows].sum()) * len(columns) / matrix.columns
        if _suits_tiles(len(rows), len(columns), entries):
            return TiledMatrix(matrix, rows, columns)
    return BandedMap(as_stored(matrix.part(rows, columns)))


def _suits_tiles(rows: int, columns: int, entries: float) -> bool:
    across = _bands(columns)
    return _LEAST_IN_TILE * _bands(rows) * across <= entries < _LONG_ROW * rows * across


def _bands(length: int) -> int:
    return -(-length // _SIDE)
