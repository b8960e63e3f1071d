"""The linear equations of one Newton step on the embedding.

The part of a step that only rescales the point, Δu = θ u with Δτ = θ τ, is split off. With r the
residual M u + q τ − v, the rest z then solves a system in which no large terms have to cancel:

    (M + H) z + θ (2 v + r) = Wᵀ aim − share · r
    θ (uᵀv + κ τ) − rᵀz     = λᵀ aim + scalar aim + share · (uᵀv + κ τ)
"""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.operators.matching.cones.equations import MatchedBlock

_REFINEMENTS = 8


class Goal(NamedTuple):
    """Remove this share of the residual, with W Δu + W⁻ᵀΔv = aim and τ Δκ + κ Δτ = scalar_aim."""

    share: float
    aim: Vector
    scalar_aim: float


class Direction(NamedTuple):
    """Δu = θ u + rest. `seen` is the rest with its eliminated part seen through W."""

    theta: float
    seen: Vector
    rest: Vector

    def plus(self, factor: float, other: "Direction") -> "Direction":
        return Direction(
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

    def rough(self, goal: Goal) -> tuple[float, Vector]:
        """θ and W Δu, from one solve."""
        theta, seen = self._solve(*self._right_sides(goal))
        return theta, self._block.scaled(seen) + theta * self._block.point

    def refined(self, goal: Goal, allowed: float) -> tuple[Direction, float]:
        """The step and the error in its kept rows, which conjugate residuals bring down."""
        rhs, level = self._right_sides(goal)
        kept = self._block.kept
        direction, image = self._with_image(*self._solve(rhs, level))
        error = rhs[:kept] - image
        tried: list[tuple[Direction, Vector]] = []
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
        if len(tried) > 1:  # the running error leaves out the rounding in the sums above
            image = self._image(direction)
            error = self._right_sides(goal)[0][:kept] - image
        return direction, float(np.linalg.norm(error))

    def _right_sides(self, goal: Goal) -> tuple[Vector, float]:
        level = goal.scalar_aim + float(self._block.point @ goal.aim) + goal.share * self._gap
        return self._block.scaled(goal.aim) - goal.share * self._residual, level

    def _solve(self, rhs: Vector, level: float) -> tuple[float, Vector]:
        answer = self._block.solve(rhs)
        theta = float((level + self._residual @ answer) / self._pivot)
        return theta, answer - theta * self._response

    def _with_image(self, theta: float, seen: Vector) -> tuple[Direction, Vector]:
        direction = Direction(theta, seen, self._block.inverted(seen, False))
        return direction, self._image(direction)

    def _image(self, direction: Direction) -> Vector:
        border = self._border[: self._block.kept]
        return self._block.kept_rows(direction.rest) + direction.theta * border
