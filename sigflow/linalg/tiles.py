"""A large sparse matrix in square tiles, for products that stay in the cache."""

import numpy as np

from sigflow._jit import Indices, Integers, Vector, kernel
from sigflow.linalg.maps import LinearMap, SparseMatrix

_SIDE_BITS = 14  # a tile reads 128 kB of one vector and writes as much of the other
_MOST_TILES_ACROSS = 256
_SHORT_ROW = 16  # entries of a row in one tile, above which rows are the faster layout


class TiledMatrix(LinearMap):
    """Lists the entries tile by tile, so neither product jumps about in a long vector."""

    row_of: Indices
    column_of: Indices
    values: Vector

    def __init__(self, matrix: SparseMatrix) -> None:
        self.rows, self.columns = matrix.shape
        self.row_of, self.column_of = np.empty((2, len(matrix.values)), np.uint32)
        self.values = np.empty(len(matrix.values))
        bits = max(_SIDE_BITS, (self.columns // _MOST_TILES_ACROSS).bit_length())
        self._fill(matrix, bits, np.empty((self.columns >> bits) + 2, np.int64))

    @kernel
    def _fill(self, matrix: SparseMatrix, bits: int, places: Integers) -> None:
        """A counting sort of each band of rows, by the tile across."""
        starts, indices = matrix.starts, matrix.indices
        for top in range(0, self.rows, 1 << bits):
            bottom = min(top + (1 << bits), self.rows)
            for tile in range(len(places)):
                places[tile] = starts[top] if tile == 0 else 0
            for entry in range(starts[top], starts[bottom]):
                places[(indices[entry] >> bits) + 1] += 1
            for tile in range(1, len(places)):
                places[tile] += places[tile - 1]
            for row in range(top, bottom):
                for entry in range(starts[row], starts[row + 1]):
                    tile = indices[entry] >> bits
                    place, places[tile] = places[tile], places[tile] + 1
                    self.row_of[place], self.column_of[place] = row, indices[entry]
                    self.values[place] = matrix.values[entry]

    @kernel
    def multiply(self, x: Vector, out: Vector) -> None:
        _scatter(self.values, self.column_of, self.row_of, x, out)

    @kernel
    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        _scatter(self.values, self.row_of, self.column_of, y, out)


@kernel
def _scatter(values: Vector, sources: Indices, targets: Indices, x: Vector, out: Vector) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for entry in range(len(values)):
        out[targets[entry]] += values[entry] * x[sources[entry]]


def for_many_products(matrix: LinearMap) -> LinearMap:
    """The same map, copied into tiles if its products would then be faster."""
    if not isinstance(matrix, SparseMatrix):
        return matrix
    pieces = matrix.rows * ((matrix.columns >> _SIDE_BITS) + 1)
    return TiledMatrix(matrix) if len(matrix.values) < _SHORT_ROW * pieces else matrix
