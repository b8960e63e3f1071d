"""A basis of the equations M v = 0, where v = (x, z) lists the ports and M = [−A, I]."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Flags, Integers, Record, Vector, kernel
from sigflow.linalg.linked import NONE
from sigflow.linalg.lu import EtaFile, SparseLU
from sigflow.linalg.lu.elimination import MOST_UPDATES
from sigflow.linalg.maps import SparseMatrix

_ZERO = 1e-14
_FACTOR_COST = 15  # in solves


class Basis(Record):
    """As many ports as there are rows, whose columns of M make an invertible matrix B.

    Attributes:
        ports, places: The port at each place of the basis, and each port's place or NONE.
        column_places, column: The first `column_size` list a column of B⁻¹M.
        row_ports, row: The first `row_size` list a row of B⁻¹M, over the ports outside the basis.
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
    updates: int
    factor_size: int
    extra_work: int  # what the updates have added to the solves since the last factor
    is_due: bool
    work: Vector  # this and the next two are zero between uses
    sums: Vector
    is_listed: Flags

    def __init__(self, columns: SparseMatrix) -> None:
        self.columns, self.rows = columns, columns.transposed().sparse()
        self._lu = SparseLU(columns)
        self.etas, (size, rows) = self._lu.etas, columns.shape
        self.ports, self.column_places = np.empty((2, rows), np.int64)
        self.places, self.row_ports = np.empty((2, size), np.int64)
        self.column, self.work = np.zeros((2, rows))
        self.row, self.sums = np.zeros((2, size))
        self.is_listed = np.zeros(size, bool)

    def choose(self, candidates: Integers, least_pivot: float, pause: Callable[[], None]) -> None:
        """Take all the candidates that are independent, and fill up with rows' own ports."""
        self._lu.factor(candidates, least_pivot, pause)
        chosen, places = self._lu.chosen, np.arange(len(self.ports))
        self.ports[:] = np.where(chosen == NONE, places + len(self.places) - len(places), chosen)
        self.places[:] = NONE
        self.places[self.ports] = places
        self.factor_size, self.updates, self.extra_work = self.etas.size, 0, 0
        self.etas.reserve(self.factor_size + 30 * len(places))
        self.is_due = False

    @kernel
    def find_column(self, port: int) -> None:
        work, size = self.work, 0
        self.columns.add_row(port, 1.0, work)
        self.etas.solve(work)
        for place in range(len(work)):
            if abs(work[place]) > _ZERO:
                self.column_places[size], self.column[size] = place, work[place]
                size += 1
            work[place] = 0.0
        self.column_size = size

    @kernel
    def find_row(self, place: int) -> None:
        work, rows, size = self.work, self.rows, 0
        work[place] = 1.0
        self.etas.solve_transposed(work)
        for i in range(len(work)):
            if abs(work[i]) > _ZERO:
                for entry in range(rows.starts[i], rows.starts[i + 1]):
                    port = rows.indices[entry]
                    if self.places[port] == NONE:
                        self.sums[port] += work[i] * rows.values[entry]
                        if not self.is_listed[port]:
                            self.row_ports[size], self.is_listed[port] = port, True
                            size += 1
            work[i] = 0.0
        for k in range(size):
            listed = self.row_ports[k]
            self.row[k], self.sums[listed], self.is_listed[listed] = self.sums[listed], 0.0, False
        self.row_size = size

    @kernel
    def exchange(self, place: int, pivot: float, port: int) -> None:
        """Put the port of the last `find_column` in this place, where its entry is `pivot`."""
        etas, rows = self.etas, len(self.ports)
        etas.append(place, pivot, self.column_places, self.column, self.column_size)
        self.places[self.ports[place]] = NONE
        self.ports[place], self.places[port] = port, place
        self.updates += 1
        self.extra_work += etas.size - self.factor_size
        is_full = self.updates == MOST_UPDATES or etas.size + rows > len(etas.values)
        self.is_due = is_full or self.extra_work > _FACTOR_COST * (5 * etas.size + 10 * rows + 500)
