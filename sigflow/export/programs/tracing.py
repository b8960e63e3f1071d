"""The tables of `c/tracing.c`."""

from collections import deque
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Integers, Matrix, Vector
from sigflow.export.programs.balanced import SETS_BOTH, SETS_COST, Balanced
from sigflow.export.source import Source, TooLarge
from sigflow.graph.affine_ports import independent_rows
from sigflow.linalg.maps import as_stored
from sigflow.operators.tuned.tracing.responses import Responses

_FACTOR_LIMIT = 2**26
_MOST_GROWTH = 100.0  # of rounding errors, when multipliers are found by substitution
_LEAST_PIVOT = 0.1  # of its row's largest entry
# For double and for float, in balanced units. `rigid` and `soft` bound a port's own response.
_LIMITS = {
    "double": {"DAMPING": 1e-4, "DEPENDENT": 1e-11, "NOISE": 1e-9, "rigid": 1e-13, "soft": 1e6},
    "float": {"DAMPING": 3e-2, "DEPENDENT": 1e-5, "NOISE": 1e-5, "rigid": 1e-9, "soft": 1e3},
}


class Unsuited(InputError):
    """Tracing cannot be used."""


class Tracing:
    """Orders the rows as inequalities, equalities with multipliers in the table, and the rest.

    Attributes:
        pivots: For each of the last rows, the column from which its multiplier follows.
    """

    function = "trace"

    def __init__(self, source: Source, program: Balanced) -> None:
        self._program, self._limits = program, _LIMITS[source.real]
        columns, is_equality = program.columns, program.is_equality[program.columns :]
        equalities = np.flatnonzero(is_equality)
        ports = len(program.lower) - len(equalities)
        source.require(float(np.count_nonzero(program.is_bounded & ~program.is_equality)) * ports)
        if len(equalities) ** 2 > max(source.max_bytes, _FACTOR_LIMIT // 4):
            raise TooLarge(f"max_bytes is too small to trace {len(equalities):,} equalities")
        # One that follows from the others is a port, so that it can prove a contradiction.
        equalities = equalities[independent_rows(program.A[equalities])]
        pivoted, self.pivots = _triangular_part(program.A[equalities])
        rest = np.setdiff1d(np.arange(program.rows), equalities)
        last = equalities[pivoted]
        program.reorder(np.concatenate([rest, np.setdiff1d(equalities, last), last]))
        self._ports, self._width = columns + len(rest), len(program.lower) - len(last)
        self._capacity = columns - len(equalities)
        if not (self._respond(source, 0.0) or self._respond(source, self._limits["DAMPING"])):
            raise Unsuited("its equalities are too ill-conditioned for tracing")

    def _respond(self, source: Source, damping: float) -> bool:
        """Find the responses. False if P needs damping, or more of it."""
        program, ports, columns = self._program, self._ports, self._program.columns
        entries = np.arange(len(program.lower))
        is_pushed = program.are_set(SETS_COST) | (program.are_set(SETS_BOTH) & (entries >= ports))
        is_pushed[:columns] |= damping > 0
        needed = np.flatnonzero(is_pushed | (program.is_bounded & (entries < ports)))
        source.require(float(len(needed)) * self._width + self._capacity**2 / 2)
        P = scipy.sparse.csr_array(program.P + damping * scipy.sparse.eye_array(columns))
        gaps = (entries[columns:] < ports).astype(float)  # which rows are to count as inequalities
        system = Responses(as_stored(program.A), as_stored(P), 0 * gaps, gaps, _FACTOR_LIMIT)
        if system.is_damped or not system.block.direct:
            return False
        table: Matrix = np.empty((len(needed) + 1, self._width))
        answer, fixed = np.empty(len(entries)), np.where(entries < ports, 0.0, program.lower)
        fixed[:columns] = -program.cost
        for row, entry in zip(table, [*needed, None], strict=True):
            side = np.where(is_pushed, 0.0, fixed) if entry is None else 1.0 * (entries == entry)
            if not system.solve(side, answer):
                return False
            row[:] = answer[: self._width]
        forced = np.flatnonzero(needed < ports)
        own = table[forced, needed[forced]]
        if not damping and own.max(initial=0) > self._limits["soft"]:
            return False
        rigid = forced[own <= self._limits["rigid"] * own.max(initial=1)]
        table[rigid, :ports] = table[np.ix_(forced, needed[rigid])] = 0.0
        self._table, self._needed, self._damping = table, needed, damping
        self._pushed = np.flatnonzero(is_pushed)
        return True

    def write(self, source: Source) -> dict[str, float]:
        """Add the tables and the state, and return the constants."""
        program, width = self._program, self._width
        capacity = min(self._capacity, int(np.count_nonzero(self._needed < self._ports)))
        slots = np.zeros(len(program.lower), np.int64)
        slots[self._needed] = np.arange(len(self._needed))
        source.table("slots", slots, "index_t")
        source.table("pushed", self._pushed, "int32_t")
        source.table("base", self._table[-1])
        source.table("responses", self._table[: max(len(self._needed), 1)])
        source.member("active", None, "int32_t", "how many ports are at a bound")
        source.member("size", None, note="the largest magnitude in x")
        room = max(capacity, 4)
        source.member("ports", room, "int32_t")
        sizes = {"sides": room, "multipliers": room, "step": room, "factor": room * (room + 1) // 2}
        sizes |= {"answer": width, "free_answer": width, "centre": program.columns}
        for name, size in (sizes | {"amounts": len(self._pushed)}).items():
            source.member(name, size)
        counts = {"PORTS": self._ports, "WIDTH": width, "PUSHED": len(self._pushed)}
        limits = {name: self._limits[name] for name in ("DEPENDENT", "NOISE")}
        return counts | {"CAPACITY": capacity, "DAMPING": self._damping} | limits


def _triangular_part(T: Any) -> tuple[Integers, Integers]:
    """All the rows, in an order in which each is the last to touch some column, and those columns.

    A plant's equations have such an order, from the last step back. Then Tᵀy = r needs no table.
    If there is none, or if errors would grow along it as for an unstable plant, no row is given.
    """
    none, by_column = np.zeros(0, np.int64), T.tocsc()
    left, is_done = np.diff(by_column.indptr), np.zeros(T.shape[0], bool)
    waiting, rows, columns = deque(np.flatnonzero(left == 1).tolist()), [], []
    errors: Vector = np.random.default_rng(0).standard_normal(T.shape[1])
    while waiting:
        if left[j := waiting.popleft()] != 1:
            continue
        touched = by_column.indices[by_column.indptr[j] : by_column.indptr[j + 1]]
        i = touched[~is_done[touched]][0]
        others, values = (each[T.indptr[i] : T.indptr[i + 1]] for each in (T.indices, T.data))
        pivot = values[others == j][0]
        if abs(pivot) < _LEAST_PIVOT * np.abs(values).max():
            continue
        if abs(multiplier := errors[j] / pivot) > _MOST_GROWTH:
            return none, none
        errors[others] -= multiplier * values
        is_done[i] = True
        left[others] -= 1
        waiting.extend(others[left[others] == 1].tolist())
        rows.append(i)
        columns.append(j)
    return (
        (np.array(rows, np.int64), np.array(columns, np.int64)) if is_done.all() else (none, none)
    )
