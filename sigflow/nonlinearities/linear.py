"""The ports of a linear program: a linear cost on an interval, and the absolute value."""

from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_bound, as_vector
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.base import Separable

__all__ = ["Abs", "Box", "Fixed", "Free", "Linear", "Nonnegative"]


class Box(Separable):
    """f(z) = cost · z on lower ≤ z ≤ upper. A bound left out is infinite.

    >>> Box(0, 1).proximal([-2.0, 0.5, 3.0])
    array([0. , 0.5, 1. ])
    """

    per_entry = ("lower", "upper", "cost")
    lower: Vector
    upper: Vector
    cost: Vector

    def __init__(self, lower: Any = None, upper: Any = None, cost: Any = 0.0) -> None:
        self.lower = as_bound("lower", lower, None, -np.inf)
        self.upper = as_bound("upper", upper, None, np.inf)
        self.cost = as_vector("cost", cost)
        full = self.sized(1 if self.size is None else self.size)
        if len(empty := np.flatnonzero(is_empty(full.lower, full.upper))):
            raise InputError(f"no number lies between lower[{empty[0]}] and upper[{empty[0]}]")

    @staticmethod
    def trusting(lower: Vector, upper: Vector, cost: Vector) -> "Box":
        """A box that shares full-length vectors which have been checked already."""
        box = Box.__new__(Box)
        box.lower, box.upper, box.cost = lower, upper, cost
        return box

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        return clip(point - step * self.cost[index], self.lower[index], self.upper[index])

    def _value(self, z: Vector) -> float:
        return float(self.cost @ z)

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        full = self.sized(size)
        return full.lower, full.upper


class Fixed(Box):
    """The constraint z = value."""

    def __init__(self, value: Any) -> None:
        value = as_vector("value", value)
        super().__init__(value, value)


class Linear(Box):
    """f(z) = cost · z, with no constraint."""

    def __init__(self, cost: Any) -> None:
        super().__init__(cost=cost)


class Free(Box):
    """No cost and no constraint."""

    def __init__(self) -> None:
        super().__init__()


class Nonnegative(Box):
    """The constraint z ≥ 0, with an optional linear cost."""

    def __init__(self, cost: Any = 0.0) -> None:
        super().__init__(0.0, cost=cost)


class Abs(Separable):
    """f(z) = Σ weight |z|, the ℓ1 norm. Its prox is the soft threshold.

    >>> Abs().proximal([-3.0, 0.5, 2.0])
    array([-2.,  0.,  1.])
    """

    per_entry = ("weight",)
    weight: Vector

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = as_vector("weight", weight)
        if (self.weight < 0).any():
            raise InputError(f"weight[{np.argmax(self.weight < 0)}] is negative")

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        threshold = step * self.weight[index]
        return point - clip(point, -threshold, threshold)

    def _value(self, z: Vector) -> float:
        return float(self.weight @ np.abs(z))


@kernel
def clip(value: float, lower: float, upper: float) -> float:
    """The nearest number in [lower, upper]. NaN stays NaN, so that divergence shows."""
    value = lower if value < lower else value
    return upper if value > upper else value


def is_empty(lower: Vector, upper: Vector) -> Any:
    """Which intervals hold no number."""
    return (lower > upper) | (lower == np.inf) | (upper == -np.inf)
