"""The second-order cone and its rotation."""

import math

import numpy as np

from sigflow._inputs import as_count
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.cones.base import Cone

_HALF_ROOT = math.sqrt(0.5)


class SecondOrderCone(Cone):
    """z₀ ≥ ‖(z₁, z₂, …)‖, on `size` entries in all. The head comes first.

    >>> SecondOrderCone(3).proximal([0.0, 6.0, 8.0])
    array([5., 3., 4.])
    """

    def __init__(self, size: int) -> None:
        super().__init__(as_count("the size of a SecondOrderCone", size, at_least=1))

    def interior(self) -> Vector:
        return np.where(np.arange(self.size) < 1, 1.0, 0.0)

    def second_order_runs(self) -> list[tuple[int, int]]:
        """Where each second-order cone starts and stops."""
        return [(0, self.size)]

    @kernel
    def project(self, z: Vector) -> None:
        _project(z)


class RotatedCone(Cone):
    """2 z₀ z₁ ≥ ‖(z₂, z₃, …)‖² with z₀, z₁ ≥ 0, on `size` entries in all.

    >>> RotatedCone(3).proximal([-1.0, 2.0, 0.0]).round(9) + 0
    array([0., 2., 0.])
    """

    def __init__(self, size: int) -> None:
        super().__init__(as_count("the size of a RotatedCone", size, at_least=2))

    def interior(self) -> Vector:
        return np.where(np.arange(self.size) < 2, 1.0, 0.0)

    @kernel
    def project(self, z: Vector) -> None:
        # Each difference is taken in a form that keeps its digits when z₀ and z₁ are far apart.
        tail, squares = z[2:], 0.0
        for i in range(len(tail)):
            squares += tail[i] * tail[i]
        head, tilt = (z[0] + z[1]) * _HALF_ROOT, (z[0] - z[1]) * _HALF_ROOT
        excess, norm = squares - 2 * z[0] * z[1], math.sqrt(tilt * tilt + squares)
        if excess <= 0 and head >= 0:
            return
        factor = large = small = 0.0
        if not excess <= 0:
            factor = (norm + head if head > 0 else excess / (norm - head)) / (2 * norm)
            large, small = norm + abs(tilt), squares / (norm + abs(tilt))
        z[0] = factor * _HALF_ROOT * (large if tilt > 0 else small)
        z[1] = factor * _HALF_ROOT * (small if tilt > 0 else large)
        for i in range(len(tail)):
            tail[i] *= factor


@kernel
def second_order_factors(head: float, norm: float) -> tuple[float, float]:
    """The projection's head, and its factor on the tail, from the head and the tail's norm."""
    if norm <= head:
        return head, 1.0
    if norm <= -head:
        return 0.0, 0.0
    middle = (head + norm) / 2
    return middle, middle / norm


@kernel
def _project(z: Vector) -> None:
    tail, squares = z[1:], 0.0
    for i in range(len(tail)):
        squares += tail[i] * tail[i]
    z[0], factor = second_order_factors(z[0], math.sqrt(squares))
    if factor != 1:
        for i in range(len(tail)):
            tail[i] *= factor
