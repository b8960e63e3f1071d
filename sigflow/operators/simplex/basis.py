"""A basis of the equations M v = 0, where v = (x, z) lists the ports and M = [−A, I]."""

import numpy as np

from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.linalg.editable import NONE
from sigflow.linalg.lu import EtaFile, SparseLU
from sigflow.linalg.lu.etas import LISTED, MOST_UPDATES
from sigflow.linalg.maps import SparseMatrix

_ZERO = 1e-14


class Basis(Record):
    """As many ports as there are rows, whose columns of M make an invertible matrix B.

    Attributes:
        ports, places: The port at each place of the basis, and each port's place or NONE.
        column_places, column: The first `column_size` list a column of B⁻¹M.
        row_ports, row: The first `row_size` list a row of B⁻¹M, over the ports outside the basis.
        inverse: That row of B⁻¹. It is zero but at the first `inverse_size` of `inverse_places`.
        is_due: Whether the basis must be factored again before the next exchange.
    """

    columns: SparseMatrix  # Mᵀ
    rows: SparseMatrix
    etas: EtaFile
    ports: Integers
    places: Integers
    column_places: Integers
    column: Vector
    column_size: int
    row_ports: Integers
    row: Vector
    row_size: int
    inverse_places: Integers
    inverse: Vector
    inverse_size: int
    updates: int
    factor_work: int
    is_due: bool
    right_side: Vector  # this and the next are zero between uses
    sums: Vector

    def __init__(self, A: SparseMatrix, scales: Vector) -> None:
        """The ports are multiplied by `scales`."""
        rows, size = A.rows, len(scales)
        indices, values = np.empty((2, A.size + rows), np.uint32), np.empty((2, A.size + rows))
        starts = np.zeros(size + 1, np.uint32)
        self.rows = SparseMatrix.from_rows(np.zeros_like(A.starts), indices[0], values[0], size)
        self.columns = SparseMatrix.from_rows(starts, indices[1], values[1], rows)
        _load(A, scales, self.rows, self.columns)
        self._lu = SparseLU(self.columns)
        self.etas = self._lu.etas
        self.ports, self.places = np.empty(rows, np.int64), np.empty(size, np.int64)
        self.column_places, self.inverse_places = np.empty((2, rows + 1), np.int64)
        self.column, self.inverse, self.right_side = np.zeros((3, rows))
        self.row_ports, (self.row, self.sums) = np.empty(size + 1, np.int64), np.zeros((2, size))
        self.etas.least = _ZERO

    @property
    def work(self) -> int:
        """The entries visited so far, in factors, in solves and in all that adds to them."""
        return self.etas.work + self.etas.update_work

    def choose(self, candidates: Integers, least_pivot: float) -> None:
        """Take all the candidates that are independent, and fill up with rows' own ports."""
        self._lu.factor(candidates, least_pivot)
        chosen, places, etas = self._lu.chosen, np.arange(len(self.ports)), self.etas
        self.ports[:] = np.where(chosen == NONE, places + len(self.places) - len(places), chosen)
        self.places[:] = NONE
        self.places[self.ports] = places
        self.factor_work, self.updates, self.is_due = self._lu.work, 0, False
        etas.work, etas.update_work = self.work + self.factor_work, 0
        etas.reserve(etas.size + 30 * len(places))

    @kernel
    def find_column(self, port: int) -> None:
        self.solve_for_column(self.add_column(port, 1.0, 0))

    @kernel
    def add_column(self, port: int, factor: float, size: int) -> int:
        """Add to the right side, which has `size` entries. Returns how many it then has."""
        return _add_row(self.columns, port, factor, self.right_side, self.column_places, size)

    @kernel
    def solve_for_column(self, size: int) -> None:
        solved, places, count = self.right_side, self.column_places, 0
        for k in range(self.etas.solve(solved, places, size)):
            place = places[k]
            places[count], self.column[count] = place, solved[place]
            count, solved[place] = count + (abs(solved[place]) > _ZERO), 0.0
        self.column_size = count

    @kernel
    def find_row(self, place: int) -> None:
        inverse, places, rows, size, count = self.inverse, self.inverse_places, self.rows, 0, 0
        for k in range(self.inverse_size):
            inverse[places[k]] = 0.0
        inverse[place], places[0] = 1.0, place
        self.inverse_size = self.etas.solve_transposed(inverse, places, 1)
        for k in range(self.inverse_size):
            size = _add_row(rows, places[k], inverse[places[k]], self.sums, self.row_ports, size)
            self.etas.work += rows.starts[places[k] + 1] - rows.starts[places[k]] + 4
        for k in range(size):
            port = np.uint64(self.row_ports[k])
            total, self.sums[port] = self.sums[port], 0.0
            self.row_ports[count], self.row[count] = port, total
            count += (abs(total) > _ZERO) & (self.places[port] == NONE)
        self.row_size = count
        self.etas.work += 2 * size + 6 * count  # with the ratio test that follows

    @kernel
    def exchange(self, place: int, pivot: float, port: int) -> None:
        """Put the port of the last `find_column` in this place, where its entry is `pivot`."""
        etas = self.etas
        etas.append(place, pivot, self.column_places, self.column, self.column_size)
        self.places[self.ports[place]] = NONE
        self.ports[place], self.places[port] = port, place
        self.updates += 1
        is_full = self.updates == MOST_UPDATES or etas.size + len(self.ports) > len(etas.values)
        self.is_due = is_full or etas.update_work > self.factor_work


@kernel
def _load(A: SparseMatrix, scales: Vector, rows: SparseMatrix, columns: SparseMatrix) -> None:
    """Write M and Mᵀ, whose `starts` are zero."""
    starts, end = columns.starts, 0
    for i in range(A.rows):
        own = A.columns + i
        for entry in range(A.starts[i], A.starts[i + 1]):
            j = A.indices[entry]
            rows.indices[end], rows.values[end] = j, -A.values[entry] * scales[own] / scales[j]
            starts[j], end = starts[j] + 1, end + 1
        rows.indices[end], rows.values[end], starts[own] = own, 1.0, 1
        rows.starts[i + 1] = end = end + 1
    for port in range(len(scales)):
        starts[port + 1] += starts[port]
    for i in range(A.rows - 1, -1, -1):  # each start falls back from its column's end
        for entry in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.indices[entry]
            starts[j] -= 1
            columns.indices[starts[j]], columns.values[starts[j]] = i, rows.values[entry]


@kernel
def _add_row(
    matrix: SparseMatrix, row: int, factor: float, sums: Vector, listed: Integers, count: int
) -> int:
    for entry in range(matrix.starts[row], matrix.starts[row + 1]):
        j = matrix.indices[entry]
        listed[np.uint64(count)], count = j, count + (sums[j] == 0)
        total = sums[j] + factor * matrix.values[entry]
        sums[j] = total if total != 0 else LISTED
    return count
