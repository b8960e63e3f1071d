"""The linear part of a QP: P and the equalities, resolved into one map from forces to answers.

An answer lists x, then A x for the inequality rows, and then the multipliers ν of the equalities
T x = b. The first two parts are the ports. A right side has the same order: a force f on each port,
and then b. With E for the map from x to the ports, the answer solves

    (P + D) x + Tᵀν = Eᵀf,    T x = b.

The answer to a unit right side is a response. Those of the ports, at the ports, are the columns of
the symmetric matrix H. D is a small diagonal if the system needs one to be regular, or else zero.
"""

import math
from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import DenseMatrix, StoredMatrix, as_stored
from sigflow.linalg.projectors import unfactored
from sigflow.linalg.refinement import RefinedSystem, SaddleMatrix

_KEPT_ENTRIES = 2**24  # of 8 bytes each
# These are relative to the largest curvature, in balanced units.
_REGULARIZATION = 1e-8  # of the factor alone; refinement takes it out again
_DAMPING = 1e-4
_SINGULAR = 1e9  # a response to a unit force
_ACCURACY = 1e-13
_LEAST_ACCURACY = 1e-10


class Responses(Record):
    """Solves that system, and keeps the responses that have been asked for, within a budget.

    Attributes:
        units: The size, in the user's units, of a balanced unit of each entry of an answer.
        stiffness: The largest curvature in balanced units.
        damping: The diagonal of D.
        work: The operations spent on solves so far.
    """

    columns: int
    ports: int
    inequalities: Integers
    equalities: Integers
    units: Vector
    stiffness: float
    damping: Vector
    is_damped: bool
    solve_cost: float
    work: float

    table: Matrix
    slots: Integers  # each entry's row of the table, or −1
    owners: Integers  # each row's entry, or −1
    cursor: int

    system: RefinedSystem
    dot_row: Callable[[int, Vector], float]
    add_row: Callable[[int, float, Vector], None]
    scratch: Matrix

    def __init__(
        self, A: StoredMatrix, P: StoredMatrix, lower: Vector, upper: Vector, limit: int
    ) -> None:
        """`lower` and `upper` are the rows' bounds, and `limit` the most entries in a factor."""
        rows, columns = A.shape
        size, is_equality = rows + columns, lower == upper
        self.equalities, self.inequalities = is_equality.nonzero()[0], (~is_equality).nonzero()[0]
        self.columns, self.ports = columns, size - len(self.equalities)
        self.dot_row, self.add_row = A.dot_row, A.add_row
        self.table = np.empty((min(size, _KEPT_ENTRIES // size), size))
        self.slots, self.owners = np.empty(size, np.int64), np.empty(len(self.table), np.int64)
        self.units, self.scratch = np.empty(size), np.empty((3, size))

        T = _rows(A, self.equalities)
        self.block = unfactored(T, P, limit)
        self.system = RefinedSystem(SaddleMatrix(T, P).multiply, self.block.solve, sum(T.shape), 2)
        self.damping = self.system.diagonal[:columns]
        self.solve_cost = 3 * self.block.solve_cost + 4.0 * (A.size + P.size) + 20.0 * size
        weights = np.empty(columns + T.rows)
        self._weigh(balancing_scales(A, P), P.diagonal(), weights)
        if self.block.direct:
            self.block.set_weights(weights)
            if self._is_singular():
                self.damping[:] = _DAMPING * self.stiffness / self.units[:columns] ** 2
                weights[:columns], self.is_damped = self.damping, True
                self.block.set_weights(weights)

    @kernel
    def _weigh(self, scales: Vector, curvature: Vector, weights: Vector) -> None:
        """Set the units, and find weights with which the factor nearly solves the system."""
        columns, units = self.columns, self.units
        for k in range(len(units)):
            self.slots[k] = self.owners[min(k, len(self.owners) - 1)] = -1
        for j in range(columns):
            units[j] = self.system.scales[j] = scales[j]
            self.stiffness = max(self.stiffness, curvature[j] * scales[j] ** 2)
        self.stiffness = stiffness = self.stiffness or 1.0
        for j in range(columns):
            least = _REGULARIZATION * stiffness / scales[j] ** 2
            weights[j] = 1e-8 * least if curvature[j] > least else least
        for i in range(len(self.inequalities)):
            units[columns + i] = 1 / scales[columns + self.inequalities[i]]
        for i in range(len(self.equalities)):
            scale = scales[columns + self.equalities[i]]
            units[self.ports + i] = self.system.scales[columns + i] = stiffness * scale
            weights[columns + i] = stiffness * scale**2 / _REGULARIZATION

    @kernel
    def _is_singular(self) -> bool:
        """Push in a direction that no structure of the data is likely to share."""
        side, answer = self.scratch[2], self.table[0]
        for k in range(len(side)):
            side[k] = (k * k * 0.618034 % 1 + 0.5) / self.units[k] if k < self.columns else 0.0
        is_sound = self.solve(side, answer)
        for j in range(self.columns):
            is_sound &= abs(answer[j]) / self.units[j] * self.stiffness < _SINGULAR
        return not is_sound

    @kernel
    def solve(self, side: Vector, answer: Vector) -> bool:
        """False if the answer is not accurate, as when dependent equalities disagree."""
        columns, ports, system = self.columns, self.ports, self.system
        size = len(system.scales)
        rhs, solution = self.scratch[0][:size], self.scratch[1][:size]
        for k in range(size):
            rhs[k] = side[k if k < columns else ports + k - columns]
        for i in range(len(self.inequalities)):
            if side[columns + i] != 0:
                self.add_row(self.inequalities[i], side[columns + i], rhs)
        given = found = 0.0
        for k in range(size):
            given += (rhs[k] * system.scales[k]) ** 2
        system.solve(rhs, solution, _ACCURACY * math.sqrt(given))
        for k in range(size):
            answer[k if k < columns else ports + k - columns] = solution[k]
        for j in range(columns):
            found += (solution[j] / self.units[j] * self.stiffness) ** 2
        for i in range(len(self.inequalities)):
            answer[columns + i] = self.dot_row(self.inequalities[i], solution)
        self.work += self.solve_cost
        return system.error <= _LEAST_ACCURACY * math.sqrt(given) + _ACCURACY * math.sqrt(found)

    @kernel
    def learn(self, entry: int, needed: Integers) -> bool:
        """Put an entry's response in the table, in the place of the oldest that is not `needed`."""
        if self.slots[entry] >= 0:
            return True
        is_free = False
        while not is_free:
            slot, self.cursor = self.cursor, (self.cursor + 1) % len(self.owners)
            is_free = True
            for other in needed:
                is_free &= other != self.owners[slot]
        if self.owners[slot] >= 0:
            self.slots[self.owners[slot]] = -1
        side = self.scratch[2]
        for k in range(len(side)):
            side[k] = k == entry
        is_sound = self.solve(side, self.table[slot])
        self.owners[slot] = entry if is_sound else -1
        self.slots[entry] = slot if is_sound else -1
        return is_sound

    @kernel
    def subtract(self, entries: Integers, amounts: Vector, start: int, out: Vector) -> None:
        """Take these multiples of known responses, from their entry `start` on, out of `out`."""
        table, slots, last = self.table, self.slots, len(entries) - 1
        # Four at a time, so that `out` is read and written less often.
        for i in range(0, len(entries), 4):
            first, p = table[slots[entries[i]]][start:], amounts[i]
            second = table[slots[entries[min(i + 1, last)]]][start:]
            third = table[slots[entries[min(i + 2, last)]]][start:]
            fourth = table[slots[entries[min(i + 3, last)]]][start:]
            q = amounts[i + 1] if i + 1 <= last else 0.0
            r = amounts[i + 2] if i + 2 <= last else 0.0
            s = amounts[i + 3] if i + 3 <= last else 0.0
            for k in range(len(out)):
                out[k] -= p * first[k] + q * second[k] + r * third[k] + s * fourth[k]


def _rows(A: StoredMatrix, rows: Integers) -> StoredMatrix:
    if len(rows) == A.rows:
        return A
    return as_stored(A.array[rows]) if len(rows) else DenseMatrix(np.empty((0, A.columns)))
