"""The linear equations of one Newton step on the embedding.

The part of a step that only rescales the point, Δu = θ u with Δτ = θ τ, is split off. With r the
residual M u + q τ − v, the rest z then solves a system in which no large terms have to cancel:

    (M + H) z + θ (2 v + r) = Wᵀ aim − share · r
    θ (uᵀv + κ τ) − rᵀz     = λᵀ aim + scalar aim + share · (uᵀv + κ τ)
"""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.tuned.interior.cones.equations import MatchedBlock

_REFINEMENTS = 8


class Goal(NamedTuple):
    """Remove this share of the residual, with W Δu + W⁻ᵀΔv = aim and τ Δκ + κ Δτ = scalar_aim."""

    share: float
    aim: Vector
    scalar_aim: float


class Step(NamedTuple):
    """`seen` is z with its eliminated part seen through W, and `du` is W Δu."""

    goal: Goal
    theta: float
    seen: Vector
    du: Vector


class _Direction(NamedTuple):
    """What refinement combines: θ, z as in `Step`, and z in its own coordinates."""

    theta: float
    seen: Vector
    rest: Vector

    def plus(self, factor: float, other: "_Direction") -> "_Direction":
        return _Direction(
            self.theta + factor * other.theta,
            self.seen + factor * other.seen,
            self.rest + factor * other.rest,
        )


class Linearization:
    """The equations at the point to which the block is matched, where uᵀv + κ τ = `gap`."""

    def __init__(self, block: MatchedBlock, v: Vector, residual: Vector, gap: float) -> None:
        self._block, self._gap, kept = block, gap, block.kept
        self._residual = block.inverted(residual, True)
        self._border = 2 * np.concatenate([v[:kept], block.point[kept:]]) + self._residual

    def take_factor(self) -> None:
        """Eliminate the border, after the block has been factored."""
        self._response = self._block.solve(self._border)
        self._pivot = self._gap + self._residual @ self._response

    def solve(self, goal: Goal) -> Step:
        return self._step(goal, *self._solve(*self._right_sides(goal)))

    def refined(self, step: Step, allowed: float) -> tuple[Step, Vector, float]:
        """The step after conjugate residuals, its z, and the error that is left in kept rows."""
        rhs, kept = self._right_sides(step.goal)[0], self._block.kept
        wanted = rhs[:kept].copy()
        direction, image = self._with_image(step.theta, step.seen)
        error = wanted - image
        tried: list[tuple[_Direction, Vector]] = []
        while len(tried) < _REFINEMENTS and np.linalg.norm(error) > allowed:
            rhs[:kept], rhs[kept:] = error, 0.0
            change, image = self._with_image(*self._solve(rhs, 0.0))
            for earlier, its_image in tried:
                overlap = float(image @ its_image / (its_image @ its_image))
                change, image = change.plus(-overlap, earlier), image - overlap * its_image
            if not image @ image > 0:
                break
            gain = float(image @ error / (image @ image))
            direction, error = direction.plus(gain, change), error - gain * image
            tried.append((change, image))
        if tried:  # the running error leaves out the rounding in the sums above
            step = self._step(step.goal, direction.theta, direction.seen)
            error = wanted - self._image(direction)
        return step, direction.rest, float(np.linalg.norm(error))

    def _step(self, goal: Goal, theta: float, seen: Vector) -> Step:
        return Step(goal, theta, seen, self._block.scaled(seen) + theta * self._block.point)

    def _right_sides(self, goal: Goal) -> tuple[Vector, float]:
        level = goal.scalar_aim + float(self._block.point @ goal.aim) + goal.share * self._gap
        return self._block.scaled(goal.aim) - goal.share * self._residual, level

    def _solve(self, rhs: Vector, level: float) -> tuple[float, Vector]:
        answer = self._block.solve(rhs)
        theta = float((level + self._residual @ answer) / self._pivot)
        return theta, answer - theta * self._response

    def _with_image(self, theta: float, seen: Vector) -> tuple[_Direction, Vector]:
        direction = _Direction(theta, seen, self._block.inverted(seen, False))
        return direction, self._image(direction)

    def _image(self, direction: _Direction) -> Vector:
        border = self._border[: self._block.kept]
        image: Vector = self._block.kept_rows(direction.rest) + direction.theta * border
        return image
