"""Constraints that couple their entries. The prox of each is the projection on its set."""

import math
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_number, as_vector
from sigflow._jit import Vector, kernel
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import Conjugate
from sigflow.nonlinearities.linear import clip

__all__ = ["HalfSpace", "Hyperplane", "L1Ball", "L2Ball", "Simplex"]


class ConvexSet(Nonlinearity, Conjugate):
    """The constraint that z lies in a set. Its conjugate is the set's support function."""

    def _value(self, z: Vector) -> float:
        return 0.0


class L2Ball(ConvexSet):
    """The constraint ‖z − center‖₂ ≤ radius.

    >>> L2Ball(radius=1).proximal([3.0, 4.0])
    array([0.6, 0.8])
    """

    per_entry = ("center",)
    radius: float
    center: Vector

    def __init__(self, radius: float = 1.0, center: Any = 0.0) -> None:
        self.radius = as_number("radius", radius, at_least=0)
        self.center = as_vector("center", center)

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        square = 0.0
        for i in range(len(point)):
            square += (point[i] - self.center[i]) ** 2
        distance = math.sqrt(square)
        for i in range(len(point)):
            if distance <= self.radius:
                out[i] = point[i]
            else:
                out[i] = self.center[i] + self.radius / distance * (point[i] - self.center[i])

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        center = self.sized(size).center
        return center - self.radius, center + self.radius

    def _conjugate(self, slope: Vector) -> float:
        return float(slope @ self.center + self.radius * np.linalg.norm(slope))


class L1Ball(ConvexSet):
    """The constraint ‖z‖₁ ≤ radius.

    >>> L1Ball(radius=2).proximal([3.0, -2.0, 0.5])
    array([ 1.5, -0.5,  0. ])
    """

    radius: float

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = as_number("radius", radius, at_least=0)

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        norm = 0.0
        for i in range(len(point)):
            norm += abs(point[i])
        top, depth = (0.0, 0.0) if norm <= self.radius else _water_level(point, self.radius, True)
        for i in range(len(point)):
            out[i] = math.copysign(_above(abs(point[i]), top, depth), point[i])

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        return np.full(size, -self.radius), np.full(size, self.radius)

    def _conjugate(self, slope: Vector) -> float:
        return self.radius * largest(slope)


class Simplex(ConvexSet):
    """The constraints z ≥ 0 and Σ z = total.

    >>> Simplex().proximal([1.0, 0.5, -1.0])
    array([0.75, 0.25, 0.  ])
    """

    total: float

    def __init__(self, total: float = 1.0) -> None:
        self.total = as_number("total", total, at_least=0)

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        top, depth = _water_level(point, self.total, False)
        for i in range(len(point)):
            out[i] = _above(point[i], top, depth)

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        if size == 0 and self.total > 0:
            raise InputError("a Simplex needs at least one entry")
        return np.zeros(size), np.full(size, self.total)

    def _conjugate(self, slope: Vector) -> float:
        return self.total * float(slope.max()) if len(slope) else 0.0


class _Plane(ConvexSet):
    """The constraint normal · z = level, or with ≤ if the multiplier may not be negative."""

    per_entry = ("normal",)
    normal: Vector
    level: float
    least_multiplier: float

    def __init__(self, normal: Any, level: float, least_multiplier: float) -> None:
        self.normal, self.level = as_vector("normal", normal), as_number("level", level)
        self.least_multiplier = least_multiplier
        if not self.normal.any():
            raise InputError("normal must not be zero")

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        height = square = 0.0
        for i in range(len(point)):
            height += self.normal[i] * point[i]
            square += self.normal[i] * self.normal[i]
        multiplier = clip((height - self.level) / square, self.least_multiplier, np.inf)
        for i in range(len(point)):
            out[i] = point[i] - multiplier * self.normal[i]

    def _multiplier(self, slope: Vector) -> float:
        return max(float(slope @ self.normal / (self.normal @ self.normal)), self.least_multiplier)

    def _conjugate(self, slope: Vector) -> float:
        return self.level * self._multiplier(slope)

    def _admissible(self, slope: Vector) -> Vector:
        return self._multiplier(slope) * self.normal


class Hyperplane(_Plane):
    """The constraint normal · z = level.

    >>> Hyperplane([1, 1], 1).proximal([0.0, 0.0])
    array([0.5, 0.5])
    """

    def __init__(self, normal: Any, level: float) -> None:
        super().__init__(normal, level, -np.inf)


class HalfSpace(_Plane):
    """The constraint normal · z ≤ level.

    >>> HalfSpace([1, 1], 1).proximal([2.0, 1.0])
    array([1., 0.])
    """

    def __init__(self, normal: Any, level: float) -> None:
        super().__init__(normal, level, 0.0)


@kernel
def _water_level(point: Vector, total: float, magnitudes: bool) -> tuple[float, float]:
    """The top entry, and the depth below it at which what stands above sums to `total`.

    Michelot's method (1986) needs no sorting and no scratch space, so threads can share it.
    Measuring from the top keeps a small total from being lost among huge entries.
    """
    top = -np.inf
    for entry in point:
        top = max(top, abs(entry) if magnitudes else entry)
    depth, previous = total, len(point) + 1
    while True:
        count, drops = 0, 0.0
        for entry in point:
            drop = top - (abs(entry) if magnitudes else entry)
            if drop <= depth:
                count += 1
                drops += drop
        if count >= previous or count == 0:
            return top, depth
        depth, previous = (total + drops) / count, count


@kernel
def _above(entry: float, top: float, depth: float) -> float:
    drop = top - entry
    return 0.0 if drop >= depth else depth - drop
