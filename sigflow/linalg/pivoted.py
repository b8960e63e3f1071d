"""A dense factor that pivots, for a small system on which fixed pivots lose too many digits."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Indices, Matrix, Record, Vector, kernel
from sigflow._jit.foreign import fortran

_dgetrf, _dgetrs = fortran("lapack", "dgetrf"), fortran("lapack", "dgetrs")
_PLAIN = ord("N")


class PivotedLU(Record):
    """Of `multiply`'s matrix plus diag(`diagonal`), as they stand when `factor` is called.

    The rows are first multiplied by those `scales` that are not zero.
    """

    multiply: Callable[[Vector, Vector], None]
    diagonal: Vector
    scales: Vector
    columns: Matrix
    unit: Vector
    pivots: Indices
    info: Indices

    def __init__(
        self, multiply: Callable[[Vector, Vector], None], diagonal: Vector, scales: Vector
    ) -> None:
        self.multiply, self.diagonal, self.scales, size = multiply, diagonal, scales, len(scales)
        self.columns, self.unit = np.empty((size, size)), np.zeros(size)
        self.pivots, self.info = np.empty(size, np.uint32), np.empty(1, np.uint32)

    @kernel
    def factor(self, _: Vector) -> bool:
        size = len(self.unit)
        for j in range(size):
            self.unit[j], column = 1.0, self.columns[j]
            self.multiply(self.unit, column)
            self.unit[j], column[j] = 0.0, column[j] + self.diagonal[j]
            self._scale(column)
        _dgetrf(size, size, self.columns, size, self.pivots, self.info)
        return bool(self.info[0] == 0)

    @kernel
    def solve(self, rhs: Vector) -> None:
        self._scale(rhs)
        _dgetrs(_PLAIN, len(rhs), 1, self.columns, len(rhs), self.pivots, rhs, len(rhs), self.info)

    @kernel
    def _scale(self, vector: Vector) -> None:
        for i in range(len(vector)):
            vector[i] *= self.scales[i] if self.scales[i] else 1.0
