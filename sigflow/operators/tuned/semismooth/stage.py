"""Newton's method for min Σ weight |x| subject to B x = b, where most of x is zero.

No barrier is needed: an entry that sits on the kink at zero drops out of the equations,
so a step costs one product with B and a factor of the few columns that are left. This is the
semismooth Newton augmented Lagrangian method of Li, Sun and Toh (2018). It minimises over y the
dual of the proximal problem about `centre`, whose gradient is B prox(centre + step Bᵀy) − b.
"""

from typing import Any

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import as_stored
from sigflow.linalg.projectors import projector
from sigflow.nonlinearities.linear import Abs, Box
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.stage import Handover, Stage
from sigflow.problems.base import Assessment

_BOLDNESS = 10.0  # a long first step lets few ports off the kink at a time
_GROWTH = 2.0
_INNER_ACCURACY = 0.1  # of the move from the centre
_USUAL_STEPS = 25
_MOST_STEPS = 300
_OVERHEAD = 2e6  # operations that a step's Python is worth
_LONGEST_STEP = 1e7  # relative to the first
_LEAST_DAMPING = 1e-10


class SemismoothNewton(Stage):
    _all_steps, _block_name = 0, "dense"

    def suits(self) -> bool:
        form = self.workspace.form
        match [each.function for each in form.inputs], [each.function for each in form.outputs]:
            case [Abs() as f], [Box() as g] if np.array_equal(g.lower, g.upper):
                self._function, self._b = f, g.lower
                return self.workspace.tuning.matching and form.is_stored and form.quadratic is None
        return False

    def cost(self) -> float:
        return float(_USUAL_STEPS * (2 * as_stored(self.workspace.form.B).size + _OVERHEAD))

    def begin(self, handover: Handover) -> bool:
        self._B, self._limit = as_stored(self.workspace.form.B), self.workspace.tuning.factor_limit
        self._column_weights, self._row_weights = np.split(
            self.workspace.natural, [self._B.columns]
        )
        self._start(handover.hint)
        return True

    def _start(self, hint: Estimate | None) -> None:
        B, weight = self._B, self._function.weight
        self._centre, self._y = np.zeros(B.columns), np.zeros(B.rows)
        if hint is not None:
            self._centre, self._y = hint.x.copy(), hint.y.copy()
        self._steps, self._is_warm, self.spent = 0, hint is not None, False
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

    def sweep(self, count: int) -> None:
        self._all_steps += count
        for _ in range(count):
            if not self.spent:
                self._newton_step()

    def _newton_step(self) -> None:
        self._steps += 1
        weights = np.append(self._column_weights[self._sliding], self._row_weights / self._damping)
        change = np.append(np.zeros(len(self._sliding)), self._miss)
        block = projector(self._part, None, weights / self._step, self._limit)
        block.solve(change)
        self._block_name = block.name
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

    def iterations_to_check(self) -> int:
        """A check costs two products with B, so it waits until the rows are nearly met."""
        if self._steps and self._row_weights @ self._miss**2 < 1e-8 * (
            self._row_weights @ self._b**2
        ):
            return 1
        return 3

    def estimate(self) -> Estimate:
        self.is_lost = not self._damping > _LEAST_DAMPING or self.spent
        return Estimate(self._x, self._y, y_directions=[self._dy] if self.is_lost else [])

    def adapt(self, assessment: Assessment) -> None:
        if self.spent and self._is_warm:  # a cold start may yet do better
            self._start(None)

    def details(self) -> dict[str, Any]:
        return {"block": self._block_name, "matching_steps": self._all_steps}
