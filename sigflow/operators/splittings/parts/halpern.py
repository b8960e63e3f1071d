"""Halpern's anchor, with restarts, for an operator that is updated a block at a time.

    z ← α N z + (1 − α) z₀,     α = (k + 1)/(k + 2),     N = I + reach (T − I)

Each block counts its own k, in units of full steps, so the order and the relaxation may be any.
"""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.operators.adaptation.drift import DriftWatch
from sigflow.operators.adaptation.restarts import Anchor, RestartRule
from sigflow.operators.base import Estimate
from sigflow.operators.coordinates import Plan
from sigflow.operators.splittings.parts.paced import PacedOperator
from sigflow.problems.base import Assessment


class Reading(NamedTuple):
    """What one application of T shows.

    Attributes:
        x, y: The answer.
        primal, dual: The point at which to restart. They begin with x and end with −y.
        residual: ‖T z − z‖.
    """

    x: Vector
    y: Vector
    primal: Vector
    dual: Vector
    residual: float


class HalpernOperator(PacedOperator):
    """A subclass ends `compute` with `pull`, and has `increment` call `move`."""

    anchor: Vector
    ages: Vector
    stride: float  # by how much an update ages its block
    anchored: bool
    reach: float  # the largest relaxation at which T is still nonexpansive

    def __init__(self, size: int, reach: float, plain: bool) -> None:
        self.state, self.anchor, self.ages = np.zeros(size), np.zeros(size), np.zeros(size + 1)
        self.reach, self.anchored, self._in_step = reach, not plain, True
        self._start_afresh()

    @abstractmethod
    def _read(self) -> Reading: ...

    @abstractmethod
    def _place(self, primal: Vector, dual: Vector) -> None:
        """Set the state from a reading's point, under the present impedances."""

    def _retune(self, primal_move: Vector, dual_move: Vector, error: float) -> None:
        """Follow the moves since the last restart. `_place` comes next."""

    @kernel
    def pull(self, start: int, stop: int, change: Vector) -> None:
        """Draw the change towards the anchor."""
        if self.anchored:
            share = 1 / (self.ages[start] + 2)
            for i in range(start, stop):
                back = (self.anchor[i] - self.state[i]) / self.reach
                change[i - start] += share * (back - change[i - start])

    @kernel
    def move(self, start: int, stop: int, change: Vector) -> None:
        for i in range(start, stop):
            self.state[i] += change[i - start]
            self.ages[i] += self.stride

    def note_relaxation(self, relaxation: float) -> None:
        self.stride = relaxation / self.reach

    def prepare(self, plan: Plan) -> None:
        self._in_step = plan.in_step

    def needs_lockstep(self) -> bool:
        # A certificate must hold to 1e-9, and a random order blurs the drift that gives it.
        return self._drift.likely and not self._in_step

    def estimate(self) -> Estimate:
        now = self._reading = self._read()
        if not self._drift.possible:
            return Estimate(now.x, now.y)
        return self._anchor.estimate(now.x, now.y, now.primal, now.dual)

    def adapt(self, assessment: Assessment) -> None:
        super().adapt(assessment)
        primal, dual = self._anchor.previous = self._reading.primal, self._reading.dual
        residual = self._reading.residual
        self._drift.note(self._epochs, primal, dual, assessment.residuals.worst)
        if self.anchored and self._epochs and self._restarts.is_due(residual, self._epochs):
            self._retune(*self._anchor.moves(primal, dual), assessment.residuals.worst)
            self._restart(primal, dual)
            self._restarts.note_restart(residual, self._epochs)

    def details(self) -> dict[str, Any]:
        return {"restarts": self._restarts.count}

    def _start_afresh(self) -> None:
        """Forget what the checks have shown, as when the problem has changed."""
        self._restarts, self._drift = RestartRule(), DriftWatch()
        self._epochs = self._interval = 0

    def _restart(self, primal: Vector, dual: Vector) -> None:
        self._place(primal, dual)
        self.anchor[:], self.ages[:] = self.state, 0.0
        self._anchor = Anchor(primal, dual)
        self.refresh()
