"""A point of the softened problem, and how far it is from solving it."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Flags, Record, Vector, kernel
from sigflow.linalg.maps import as_map
from sigflow.nonlinearities.linear import Box
from sigflow.operators.tuned.interior.boxes.barriers import Barriers, Move
from sigflow.problems.async_form import AsyncForm


class Point(Record):
    """The ports' values v = (x, z), the rows' multipliers y, and the barriers."""

    v: Vector
    y: Vector
    barriers: Barriers

    miss: Vector  # B x − z
    slopes: Vector  # each port's reduced cost, which its barriers have to bear; zero if fixed
    roots: Vector  # a value times this, or a slope over it, is in equilibrated units
    # How large each side is in those units. Neither is zero.
    primal_size: float
    dual_size: float

    columns: int
    cost: Vector
    is_fixed: Flags
    multiply: Callable[[Vector, Vector], None]
    multiply_transposed: Callable[[Vector, Vector], None]
    bend: Vector  # P x

    def __init__(self, form: AsyncForm, box: Box, natural: Vector) -> None:
        self.B, self.box, self.cost = as_map(form.B), box, box.cost
        self.P = None if form.quadratic is None else as_map(form.quadratic)
        self.multiply, self.multiply_transposed = self.B.multiply, self.B.multiply_transposed
        rows, self.columns = form.shape
        self.barriers, self.is_fixed = Barriers(box.lower, box.upper), box.lower == box.upper
        self.v, self.slopes = np.zeros((2, len(natural)))
        self.y, self.miss = np.zeros((2, rows))
        self.roots, self.bend = np.sqrt(natural), np.zeros(self.columns)

    def new_move(self) -> Move:
        return Move(len(self.v), len(self.y), len(self.barriers.slacks))

    def move_to(self, v: Vector, y: Vector) -> None:
        self.v[:], self.y[:] = np.where(self.is_fixed, self.box.lower, v), y
        self._measure()

    def advance(self, move: Move, primal: float, dual: float) -> None:
        self.barriers.advance(move, primal, dual)
        self.v[:] += primal / (1 + primal * move.dtau) * move.dv
        self.y[:] += dual / (1 + dual * move.dtau) * move.dy
        self._measure()

    def _measure(self) -> None:
        if self.P is not None:
            self.P.multiply(self.v[: self.columns], self.bend)
        self._find_residuals()

    @kernel
    def _find_residuals(self) -> None:
        columns, slopes = self.columns, self.slopes
        self.multiply(self.v[:columns], self.miss)
        self.multiply_transposed(self.y, slopes[:columns])
        for j in range(len(slopes)):
            if j < columns:
                slope = self.bend[j] - slopes[j]
            else:
                slope = self.y[j - columns]
                self.miss[j - columns] -= self.v[j]
            slopes[j] = 0.0 if self.is_fixed[j] else self.cost[j] + slope

    @kernel
    def find_sizes(self, mu: float) -> None:
        """A side that is vanishing is still as large as μ over the other's largest entry."""
        barriers, roots, columns = self.barriers, self.roots, self.columns
        primal = dual = 0.0
        for j in range(len(roots)):
            primal += (self.v[j] * roots[j]) ** 2
            dual += (self.slopes[j] / roots[j]) ** 2
        for i in range(len(self.y)):
            primal += (self.miss[i] * roots[columns + i]) ** 2
            dual += (self.y[i] / roots[columns + i]) ** 2
        most_slack = most_force = 0.0
        for k in range(len(barriers.ports)):
            root = roots[barriers.ports[k]]
            if barriers.slacks[k] * root > most_slack:
                most_slack = barriers.slacks[k] * root
            if barriers.forces[k] > most_force * root:
                most_force = barriers.forces[k] / root
        primal = (primal / len(roots)) ** 0.5 + (mu / most_force if most_force else 0.0)
        dual = (dual / len(roots)) ** 0.5 + (mu / most_slack if most_slack else 0.0)
        self.primal_size, self.dual_size = primal if primal else 1.0, dual if dual else 1.0
