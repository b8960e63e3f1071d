"""Matching for min Σ weight |x| subject to B x = b, where most ports sit on the kink at zero.

No barrier is needed: a port on the kink is matched by an infinite impedance and drops out of G,
so a step costs one product with B and a factor of the few columns that are left. This is the
semismooth Newton augmented Lagrangian method of Li, Sun and Toh (2018). It minimises over y the
dual of the proximal problem about `centre`, whose gradient is B prox(centre + step Bᵀy) − b.
"""

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.projectors import projector
from sigflow.nonlinearities.linear import Abs
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.interior.base import Matching

_BOLDNESS = 10.0  # a long first step lets few ports off the kink at a time
_GROWTH = 2.0
_INNER_ACCURACY = 0.1  # of the move from the centre
_USUAL_STEPS = 25
_MOST_STEPS = 300
_OVERHEAD = 2e6  # operations that a step's Python is worth
_LONGEST_STEP = 1e7  # relative to the first
_LEAST_DAMPING = 1e-10


class BranchMatching(Matching):
    def __init__(
        self, B: StoredMatrix, function: Abs, b: Vector, natural: Vector, limit: int
    ) -> None:
        self.cost = _USUAL_STEPS * (2 * B.array.size + _OVERHEAD)
        self._B, self._function, self._b, self._limit = B, function, b, limit
        self._column_weights, self._row_weights = natural[: B.columns], natural[B.columns :]
        self._steps = 0

    def _start(self) -> None:
        B, weight = self._B, self._function.weight
        self._centre, self._y = np.zeros(B.columns), np.zeros(B.rows)
        if self.hint is not None:
            self._centre, self._y = self.hint.x.copy(), self.hint.y.copy()
        self._slopes, self._dy = B.transposed_times(self._y), np.zeros(B.rows)
        signal = np.sqrt(self._row_weights @ self._b**2)
        slope = np.sqrt(weight**2 @ (1 / self._column_weights))
        self._step = self._first_step = _BOLDNESS * (signal / slope if signal and slope else 1.0)
        self._damping = 1.0
        self._respond()

    def _prox(self, slopes: Vector) -> Vector:
        steps, x = self._step / self._column_weights, np.empty(len(slopes))
        self._function.prox(self._centre + steps * slopes, steps, x)
        return x

    def _respond(self) -> None:
        self._x = self._prox(self._slopes)
        self._sliding = np.flatnonzero((self._x != 0) | (self._function.weight == 0))
        self._part = self._B.part(None, self._sliding)
        self._miss = self._b - self._part @ self._x[self._sliding]

    def step(self) -> None:
        if self.spent:
            return
        if self._steps == 0:
            self._start()
        self._steps += 1
        weights = np.append(self._column_weights[self._sliding], self._row_weights / self._damping)
        change = np.append(np.zeros(len(self._sliding)), self._miss)
        projector(self._part, None, weights / self._step, self._limit).solve(change)
        self._dy = -change[len(self._sliding) :]
        turn = self._B.transposed_times(self._dy)
        length = self._line_search(turn)
        self._y = self._y + length * self._dy
        self._slopes += length * turn
        easing = min(max(3 * length, 0.1), 10)  # a long step shows that there was too much damping
        self._damping = min(max(self._damping / easing, _LEAST_DAMPING), 1.0)
        self._respond()
        moved = self._column_weights @ (self._x - self._centre) ** 2
        if self._row_weights @ self._miss**2 <= _INNER_ACCURACY**2 * moved:
            self._centre = self._x
            self._step = min(_GROWTH * self._step, _LONGEST_STEP * self._first_step)
            self._respond()
        self.spent = self._steps >= _MOST_STEPS or not 0 < length < np.inf

    def _line_search(self, turn: Vector) -> float:
        """Where the dual's derivative along dy, which rises piecewise linearly, reaches zero."""
        goal = self._b @ self._dy

        def derivative(length: float) -> float:
            return float(turn @ self._prox(self._slopes + length * turn) - goal)

        first = -float(self._miss @ self._dy)
        short, long, below, above = 0.0, 1.0, first, derivative(1.0)
        while above < 0.1 * first and long < 1e12:
            short, long, below, above = long, 4 * long, above, derivative(4 * long)
        length, value = long, above
        for attempt in range(40):
            if not abs(value) > -0.1 * first or above < 0:
                break
            share = below / (below - above) if attempt % 2 == 0 else 0.5
            length = short + share * (long - short)
            if (value := derivative(length)) < 0:
                short, below = length, value
            else:
                long, above = length, value
        return length

    def steps_to_check(self) -> int:
        """A check costs two products with B, so it waits until the rows are nearly met."""
        if self._steps and self._row_weights @ self._miss**2 < 1e-8 * (
            self._row_weights @ self._b**2
        ):
            return 1
        return 3

    def estimate(self) -> Estimate:
        is_lost = not self._damping > _LEAST_DAMPING or self.spent
        return Estimate(self._x, self._y, y_directions=[self._dy] if is_lost else [])
