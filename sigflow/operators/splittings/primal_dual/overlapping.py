"""Primal-dual splitting with overlapping blocks (Hu, "Async-LP", Algorithm 5).

Only columns are scheduled. Column j also moves the dual of each of its rows by ρ (s⁺ − s), where
the shares ρ of a row add up to 1. So s⁺ is computed once, and serves both moves.
"""

import math
from typing import Any

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.operators.shared import SharedVector
from sigflow.operators.splittings.parts.halpern import Reading
from sigflow.operators.splittings.primal_dual.bounded import BoundedPrimalDual
from sigflow.problems.async_form import AsyncForm


class OverlappingPrimalDual(BoundedPrimalDual):
    """Blocks share the duals, so their moves gather in `drift` until the workers rest.

    A change holds the block's columns, and then a move for every row if A is dense, or for each
    of the block's nonzeros if it is sparse. Half of the share, √ρ, is applied when it is computed
    and half when it is added, so that an epoch's squared changes sum to the squared residual.
    """

    drift: SharedVector
    root_shares: Vector

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        rows, columns = form.shape
        self.drift = SharedVector(rows, scattered=not isinstance(form.B, np.ndarray))
        super().__init__(form, plain)
        counts = (
            np.full(rows, columns) if self.Ax.dense else np.bincount(self.Ax.indices, None, rows)
        )
        self.root_shares = 1 / np.sqrt(np.maximum(counts, 1))
        self._idle = np.flatnonzero(counts == 0)

    @kernel
    def _dual_step(self, row: int, s: float, activity: float, pull: float) -> tuple[float, float]:
        """2 s⁺ − s, and the move of s times √ρ."""
        move = self.next_dual(row, s, activity, self.reflected[0]) - s
        back = (self.anchor[self.columns + row] - s) / self.reach
        return s + 2 * move, self.root_shares[row] * (move + pull * (back - move))

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        Ax, s, moves = self.Ax, self.state[self.columns :], change[stop - start :]
        pull = 1 / (self.ages[start] + 2) if self.anchored else 0.0
        if Ax.dense:
            activity, drift = Ax.total.read(worker), self.drift.read(worker)
            reflected = self.reflected[worker]
            for i in range(len(s)):
                reflected[i], move = self._dual_step(i, s[i] + drift[i], activity[i], pull)
                moves[i] = math.sqrt(stop - start) * move
            Ax.dots_with(start, stop, reflected, change)
        else:
            for j in range(start, stop):
                slope = 0.0
                for entry in range(Ax.starts[j], Ax.starts[j + 1]):
                    i = int(Ax.indices[entry])
                    far, move = self._dual_step(i, s[i] + self.drift.entry(i), Ax.entry(i), pull)
                    slope += Ax.values[entry] * far
                    moves[entry - Ax.starts[start]] = move
                change[j - start] = slope
        self.primal_changes(start, stop, change, worker)
        self.pull(start, stop, change)

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        Ax, moves = self.Ax, change[stop - start :]
        Ax.add(start, stop, change, worker)
        self.move(start, stop, change)
        if Ax.dense:
            lane = self.drift.lanes[worker]
            for i in range(self.drift.size):
                lane[i] += math.sqrt(stop - start) * self.root_shares[i] * moves[i]
        else:
            for entry in range(Ax.starts[start], Ax.starts[stop]):
                i = int(Ax.indices[entry])
                self.drift.add(i, self.root_shares[i] * moves[entry - Ax.starts[start]], worker)

    def boundaries(self) -> Integers:
        return np.arange(self.columns + 1)

    def change_sizes(self, starts: Integers) -> Integers:
        duals: Any = self.drift.size if self.Ax.dense else np.diff(self.Ax.starts[starts])
        sizes: Integers = super().change_sizes(starts) + duals
        return sizes

    def restore(self, saved: Any) -> None:
        self.drift.assign(0.0)
        super().restore(saved)

    def _read(self) -> Reading:
        self.state[self.columns :] += self.drift.value()
        self.drift.assign(0.0)
        reading = super()._read()
        idle = self.columns + self._idle  # no column moves the dual of an empty row
        self.state[idle] = reading.dual[idle] / self.roots[idle]
        return reading

    def _place(self, primal: Vector, dual: Vector) -> None:
        self.drift.assign(0.0)
        super()._place(primal, dual)
