"""Douglas–Rachford with a large second-order cone, one coordinate at a time.

The projection on the cone scales the tail by a factor that depends only on the head and the tail's
norm (Yin, Feng, Hannah, Liu and Ryu, "Asynchronous algorithms for conic programs"). So with that
norm and Uᵀ tail both maintained, the cone adds O(1) to the cost of a coordinate.
"""

import math

import numpy as np

from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow.nonlinearities.cones.second_order import second_order_factors
from sigflow.operators.coordinates import Plan
from sigflow.operators.shared import SharedVector, add_rows
from sigflow.operators.splittings.douglas_rachford.step import DouglasRachford
from sigflow.operators.splittings.parts.basis import BasisCoupling, suits_a_basis
from sigflow.operators.splittings.parts.response import parts_of
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem

_LARGE = 64  # entries, and a sixteenth of the ports: a smaller cone is simply kept in one block


def douglas_rachford(form: AsyncForm, plain: bool = False) -> DouglasRachford:
    """The operator for any form. With a sparse factor a look-up touches every port anyway."""
    cones = _large_cones(form)[0]
    kind = LargeConeDouglasRachford if len(cones) and suits_a_basis(form) else DouglasRachford
    return kind(form, plain)


def _large_cones(form: AsyncForm) -> tuple[Integers, Vector, Vector]:
    """Where each large cone starts and stops, and every port's cost and apex."""
    size = sum(form.shape)
    runs, (costs, apexes) = [], np.zeros((2, size))
    for part, start, stop in parts_of(form.ports(), 0, size):
        if hasattr(part, "second_order_runs"):
            runs += [(start + head, start + end) for head, end in part.second_order_runs()]
            costs[start:stop], apexes[start:stop] = (
                getattr(part, "cost", 0),
                getattr(part, "apex", 0),
            )
    large = [run for run in runs if run[1] - run[0] >= max(_LARGE, size / 16)]
    return np.array(large, np.int64).reshape(-1, 2), costs, apexes


class LargeConeDouglasRachford(DouglasRachford):
    """On a large cone, with t = d − centre, the reflection is a constant plus 2 proj(t) − t.

    `c` holds only the constant. `tails` holds, for each cone, Uᵀ(t's tail) and then ‖tail‖².
    """

    may_round = False

    sign: float
    heads: Integers
    ends: Integers
    centre: Vector
    tails: SharedVector
    totals: Matrix  # a row for each worker

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        cones, self._costs, self._apexes = _large_cones(form)
        self.heads, self.ends = cones.T.copy()
        self._rank = min(form.shape) if form.quadratic is None else form.shape[1]
        self.tails = SharedVector(len(cones) * (self._rank + 1))
        self.totals = np.zeros((1, self._rank))
        super().__init__(form, plain)
        assert isinstance(self._block, BasisCoupling)
        self.sign = self._block.sign

    @kernel
    def scatter(self, start: int, stop: int, out: Vector, worker: int) -> None:
        """out = (G m(d))[start:stop] = sign (2 U Uᵀ m(d) − m(d))[start:stop]."""
        product, total, tails = self.product, self.totals[worker], self.tails.read(worker)
        rank, held = len(total), product.total.read(worker)
        for i in range(rank):
            total[i] = held[i]
        for cone in range(len(self.heads)):
            head, gain = self._reflection(cone, tails)
            tail, row = tails[cone * (rank + 1) :], product.columns[self.heads[cone]]
            for i in range(rank):
                total[i] += gain * tail[i] + head * row[i]
        product.dots_with(start, stop, total, out)
        for k in range(start, stop):
            out[k - start] = self.sign * (2 * out[k - start] - self.c[k])
        for cone in range(len(self.heads)):
            head, gain = self._reflection(cone, tails)
            for k in range(max(start, self.heads[cone]), min(stop, self.ends[cone])):
                own = head if k == self.heads[cone] else gain * (self.state[k] - self.centre[k])
                out[k - start] -= self.sign * own

    @kernel
    def _reflection(self, cone: int, tails: Vector) -> tuple[float, float]:
        """The head of 2 proj(t) − t, and its factor on the tail."""
        head = self.state[self.heads[cone]] - self.centre[self.heads[cone]]
        squares = tails[(cone + 1) * (self.totals.shape[1] + 1) - 1]
        projected, gain = second_order_factors(head, math.sqrt(max(squares, 0.0)))
        return 2 * projected - head, 2 * gain - 1

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        rank = self.totals.shape[1]
        for cone in range(len(self.heads)):
            first, last = max(start, self.heads[cone] + 1), min(stop, self.ends[cone])
            if first < last:
                lane, moves = self.tails.lanes[worker][cone * (rank + 1) :], change[first - start :]
                add_rows(self.product.columns[first:last], moves, lane[:rank], 0)
                for k in range(first, last):
                    move = moves[k - first]
                    lane[rank] += move * (2 * (self.state[k] - self.centre[k]) + move)
        self.move(start, stop, change)
        self.reflect(start, stop, change, worker)

    def prepare(self, plan: Plan) -> None:
        super().prepare(plan)
        self.totals = np.zeros((plan.workers, self._rank))

    def refresh(self) -> None:
        super().refresh()
        sums = np.zeros((len(self.heads), self._rank + 1))
        for row, head, end in zip(sums, self.heads, self.ends, strict=True):
            tail = (self.state - self.centre)[head + 1 : end]
            add_rows(self.product.columns[head + 1 : end], tail, row[:-1], 0)
            row[-1] = np.square(tail).sum()
        self.tails.assign(sums.ravel())

    def update(self, problem: Problem) -> bool:
        return False

    def _send(self, d: Vector) -> None:
        super()._send(d)
        self.centre = (self.m.step * self._costs + self._apexes) / self.m.unit
        constants = 2 * self._apexes / self.m.unit - self.centre
        for head, end in zip(self.heads, self.ends, strict=True):
            self.m.hold(head, constants[head:end])

    def _waves(self) -> tuple[Vector, Vector, Vector, Vector]:
        d, held, _, scattered = super()._waves()
        c, tails = held.copy(), self.tails.value()
        for cone, (first, end) in enumerate(zip(self.heads, self.ends, strict=True)):
            head, gain = self._reflection(cone, tails)
            c[first:end] += np.append(head, gain * (self.state - self.centre)[first + 1 : end])
        return d, c, c, scattered
