"""The steps of matching: Mehrotra's predictor and corrector, with Gondzio's recentring."""

import math

from sigflow._jit import Vector
from sigflow.linalg.projectors import Projector
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.interior.base import Matching
from sigflow.operators.tuned.interior.boxes.newton import Newton
from sigflow.operators.tuned.interior.boxes.point import Point
from sigflow.operators.tuned.interior.boxes.start import start_cold, start_warm
from sigflow.problems.async_form import AsyncForm

_USUAL_STEPS = 15
_SLOW = 1e8  # operations in a factor, beside which a check is free
_MOST_STEPS = 300
_MOST_CRAWLING = 6  # steps in a row that remove next to nothing


class BoxMatching(Matching):
    def __init__(
        self, form: AsyncForm, box: Box, block: Projector, natural: Vector, weights: Vector
    ) -> None:
        self.cost = _USUAL_STEPS * (block.factor_cost + 8 * block.solve_cost + 200 * len(natural))
        self._form, self._box, self._block, self._natural = form, box, block, natural
        self._weights = weights
        self._recentrings = 2 if block.factor_cost < 10 * block.solve_cost else 4
        self._steps = self._crawling = 0
        self._left = 1.0  # the share of the first residuals

    def _start(self) -> None:
        self._point = Point(self._form, self._box, self._natural)
        self._newton = Newton(self._point, self._block)
        self._move, self._trial = self._point.new_move(), self._point.new_move()
        if self.hint is None or not start_warm(self._point, self.hint.x, self.hint.y):
            start_cold(self._point, self._block, self._weights)

    def step(self) -> None:
        if self.spent:
            return
        if self._steps == 0:
            self._start()
        self._steps += 1
        mu = self._point.barriers.mean_product()
        self._newton.linearize(mu)
        centring = self._predict(mu)
        if not self._newton.find(self._move, 1 - centring, checked=True):
            self.spent = True
            return
        self._recenter(centring, mu)
        removed = (1 - centring) * self._take(centring)
        self._crawling = self._crawling + 1 if removed < 0.02 else 0
        self._left *= 1 - removed
        self.spent = (
            self._crawling >= _MOST_CRAWLING or self._steps >= _MOST_STEPS or self._left < 1e-40
        )

    def _predict(self, mu: float) -> float:
        """Try for μ = 0, aim the corrector by how that goes, and return its share of μ."""
        barriers, guess = self._point.barriers, self._trial
        self._newton.find(guess, 1.0)
        reached = min(barriers.mean_product_after(guess, *guess.lengths) / mu, 1.0) if mu else 0.0
        centring = min(max(reached**3, 1e-6), 0.9)
        # The second-order term of a guess that could hardly move says little.
        trust = 1.0 if min(guess.lengths) > 0.1 else guess.lengths[0]
        barriers.target[:] += centring * mu - trust * guess.slacks * guess.forces
        return centring

    def _recenter(self, centring: float, mu: float) -> None:
        for _ in range(self._recentrings):
            primal, dual = self._move.lengths
            if min(primal, dual) > 0.9:
                return
            longer = min(1.08 * primal + 0.2, 1.0), min(1.08 * dual + 0.2, 1.0)
            self._point.barriers.recenter(self._move, *longer, centring * mu)
            is_sound = self._newton.find(self._trial, 1 - centring)
            if not (is_sound and math.prod(self._trial.lengths) > 1.02 * primal * dual):
                return
            self._move, self._trial = self._trial, self._move

    def _take(self, centring: float) -> float:
        """Step nearly to the barriers, and return the shorter step."""
        move = self._move
        share = min(max(0.99, 1 - 10 * centring), 0.9999) if min(move.lengths) > 0.5 else 0.95
        primal, dual = min(share * move.primal, 1.0), min(share * move.dual, 1.0)
        self._point.advance(move, primal, dual)
        return min(primal, dual)

    def steps_to_check(self) -> int:
        is_far = self._left > 1e-3 and self.hint is None
        return 2 if is_far and self._block.factor_cost < _SLOW else 1

    def estimate(self) -> Estimate:
        columns = self._point.columns
        x, y = self._point.v[:columns], self._point.y
        # When there is no solution τ falls fast, and then the point itself is a ray or a proof.
        if not self._move.dtau < -0.5:
            return Estimate(x, y)
        return Estimate(x, y, [x, self._move.dv[:columns]], [y, self._move.dy])
