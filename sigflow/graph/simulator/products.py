"""out = M u + offset, at the cost of one column of M for each entry of u that moved."""

from typing import Any

import numpy as np

from sigflow._jit import Indices, Matrix, Record, Vector, kernel
from sigflow.graph.simulator.steps import Signal, Step
from sigflow.linalg.maps import SparseMatrix

# Increments gather rounding error, so start afresh after this many sweeps of the columns.
_SWEEPS_BETWEEN_REFRESHES = 100
_CACHE_LINE, _HUGE_PAGE = 64, 2**21  # bytes


def by_columns(matrix: Any) -> Matrix:
    """A dense matrix's transpose, laid out for `DenseProduct`."""
    rows, columns = np.shape(matrix)
    stored: Matrix = _aligned_zeros(rows * columns).reshape(columns, rows)
    stored[:] = np.transpose(matrix)
    return stored


def _aligned_zeros(size: int) -> Vector:
    """Columns are read in random order, which is a tenth faster from whole huge pages."""
    alignment = _HUGE_PAGE if 8 * size >= _HUGE_PAGE // 2 else _CACHE_LINE
    room = np.zeros(size + alignment // 4)
    start = -room.ctypes.data % alignment // 8
    return room[start : start + size]


class _Moves(Record):
    """Which entries of a signal have moved since it was last seen, and how far."""

    signal: Signal
    seen: Vector
    entries: Indices
    amounts: Vector
    count: int
    since_refresh: int

    def __init__(self, signal: Signal) -> None:
        size = len(signal.values)
        self.signal, self.seen, self.amounts = signal, np.zeros(size), np.zeros(size)
        self.entries = np.zeros(size, np.uint32)

    @kernel
    def find(self, whole: bool) -> bool:
        """List the moves. Returns True if they are instead the values, to start afresh from."""
        values, seen, entries, amounts = self.signal.values, self.seen, self.entries, self.amounts
        if not whole:
            everything, count = self.signal.is_all_new(), 0
            for k in range(len(values) if everything else self.signal.count):
                entry = np.uint32(k) if everything else self.signal.changed[k]
                amount = values[entry] - seen[entry]
                entries[count], amounts[count], seen[entry] = entry, amount, values[entry]
                count += amount != 0
            self.count = count
            self.since_refresh += count
            if count < len(values) and self.since_refresh < _SWEEPS_BETWEEN_REFRESHES * len(values):
                return False
        for k in range(len(values)):
            entries[k], amounts[k], seen[k] = k, values[k], values[k]
        self.count, self.since_refresh = len(values), 0
        return True


class DenseProduct(Step):
    columns: Matrix  # a row for each column of M
    offset: Vector
    moves: _Moves
    # The product at the last refresh, and the change since: small increments then lose no digits.
    base: Vector
    change: Vector
    backwards: bool
    out: Signal

    def __init__(self, columns: Matrix, offset: Vector, u: Signal, out: Signal) -> None:
        self.columns, self.offset, self.moves, self.out = columns, offset, _Moves(u), out
        self.base, self.change = _aligned_zeros(len(offset)), _aligned_zeros(len(offset))

    @kernel
    def run(self, whole: bool) -> None:
        base, change, out, offset = self.base, self.change, self.out.values, self.offset
        self.out.count = len(out)
        if self.moves.find(whole):
            for i in range(len(out)):
                base[i], change[i] = offset[i], 0.0
            self.backwards = False
            self._add_columns(base)
        elif self.moves.count > 0:
            self.backwards = not self.backwards  # begin among the columns that are still in cache
            self._add_columns(change)
        else:
            self.out.count = 0
        for i in range(self.out.count):
            out[i] = base[i] + change[i]

    @kernel
    def _add_columns(self, total: Vector) -> None:
        """Eight columns at a time, so that the total is seldom loaded and stored."""
        M, at, by, count = self.columns, self.moves.entries, self.moves.amounts, self.moves.count
        for group in range(count // 8):
            k = 8 * (count // 8 - 1 - group if self.backwards else group)
            u0, u1, u2, u3 = M[at[k]], M[at[k + 1]], M[at[k + 2]], M[at[k + 3]]
            u4, u5, u6, u7 = M[at[k + 4]], M[at[k + 5]], M[at[k + 6]], M[at[k + 7]]
            a0, a1, a2, a3 = by[k], by[k + 1], by[k + 2], by[k + 3]
            a4, a5, a6, a7 = by[k + 4], by[k + 5], by[k + 6], by[k + 7]
            for i in range(len(total)):
                half = a0 * u0[i] + a1 * u1[i] + a2 * u2[i] + a3 * u3[i]
                total[i] += half + a4 * u4[i] + a5 * u5[i] + a6 * u6[i] + a7 * u7[i]
        for k in range(count - count % 8, count):
            u0, a0 = M[at[k]], by[k]
            for i in range(len(total)):
                total[i] += a0 * u0[i]


class SparseProduct(Step):
    columns: SparseMatrix  # a row for each column of M
    offset: Vector
    moves: _Moves
    out: Signal

    def __init__(self, columns: Any, offset: Vector, u: Signal, out: Signal) -> None:
        self.columns, self.offset, self.moves, self.out = (
            SparseMatrix(columns),
            offset,
            _Moves(u),
            out,
        )

    @kernel
    def run(self, whole: bool) -> None:
        columns, moves, out = self.columns, self.moves, self.out
        out.count = 0
        if moves.find(whole):
            for i in range(len(out.values)):
                out.values[i] = self.offset[i]
            out.count = len(out.values)
        for k in range(moves.count):
            column = moves.entries[k]
            columns.add_row(column, moves.amounts[k], out.values)
            if not out.is_all_new():
                for entry in range(columns.starts[column], columns.starts[column + 1]):
                    out.note(columns.indices[entry])
