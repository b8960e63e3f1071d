"""A nonlinearity plus a linear cost."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Integers, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.linear import Box


class Tilted(Nonlinearity):
    """f(z) + cost · z. Its prox is that of f at point − step · cost."""

    cost: Vector
    _prox: Callable[[Vector, Vector, Vector], None]

    def __init__(self, function: Nonlinearity, cost: Vector) -> None:
        self.function, self.cost, self._prox = function, cost, function.prox

    @property
    def size(self) -> int:
        return len(self.cost)

    @property
    def label(self) -> str:
        return f"{self.function.label} + cost"

    @property
    def is_convex(self) -> bool:
        return self.function.is_convex

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        shifted = np.empty(len(point))
        for i in range(len(point)):
            shifted[i] = point[i] - step[i] * self.cost[i]
        self._prox(shifted, step, out)

    def _value(self, z: Vector) -> float:
        return self.function._value(z) + float(self.cost @ z)

    def groups(self, size: int) -> Integers:
        return self.function.groups(size)

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        return self.function.enclosure(size)


class SeparableTilted(Tilted, Separable):
    _prox_at: Callable[[int, float, float], float]

    def __init__(self, function: Separable, cost: Vector) -> None:
        super().__init__(function, cost)
        self._prox_at = function.prox_at

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        return self._prox_at(index, point - step * self.cost[index], step)


def tilted(function: Nonlinearity, cost: Vector) -> Nonlinearity:
    """The simplest nonlinearity that equals a `sized` function plus cost · z."""
    if not cost.any():
        return function
    if isinstance(function, Box):
        return Box(function.lower, function.upper, function.cost + cost)
    if isinstance(function, Separable):
        return SeparableTilted(function, cost)
    return Tilted(function, cost)
