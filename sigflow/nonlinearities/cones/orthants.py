"""The cones that hold each entry to an interval of its own."""

from collections.abc import Hashable

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.base import Separable
from sigflow.nonlinearities.cones.base import Cone
from sigflow.nonlinearities.linear import clip


class IntervalCone(Cone, Separable):
    """lower ≤ z ≤ upper, where each bound is zero or infinite."""

    lower: float
    upper: float

    def __init__(self, size: int, lower: float, upper: float) -> None:
        super().__init__(size)
        self.lower, self.upper = lower, upper

    @property
    def family(self) -> Hashable:
        return type(self)

    @kernel
    def project(self, z: Vector) -> None:
        for i in range(len(z)):
            z[i] = clip(z[i], self.lower, self.upper)

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        return clip(point, self.lower, self.upper)

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        return np.full(size, self.lower), np.full(size, self.upper)


class FreeCone(IntervalCone):
    """Every vector of `size` entries."""

    def __init__(self, size: int) -> None:
        super().__init__(size, -np.inf, np.inf)


class ZeroCone(IntervalCone):
    """z = 0."""

    def __init__(self, size: int) -> None:
        super().__init__(size, 0.0, 0.0)


class NonpositiveCone(IntervalCone):
    """z ≤ 0."""

    def __init__(self, size: int) -> None:
        super().__init__(size, -np.inf, 0.0)

    def interior(self) -> Vector:
        return -np.ones(self.size)


class NonnegativeCone(IntervalCone):
    """z ≥ 0.

    >>> NonnegativeCone(2).proximal([-1.0, 2.0])
    array([0., 2.])
    """

    def __init__(self, size: int) -> None:
        super().__init__(size, 0.0, np.inf)

    def interior(self) -> Vector:
        return np.ones(self.size)
