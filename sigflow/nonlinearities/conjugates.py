"""Convex conjugates, f*(s) = sup of sᵀz − f(z), from which a duality gap is made."""

from abc import ABC, abstractmethod

import numpy as np

from sigflow._jit import Vector


class Conjugate(ABC):
    """The conjugate of a `sized` function."""

    @abstractmethod
    def _conjugate(self, slope: Vector) -> float:
        """f*(slope), for an admissible slope."""

    def _admissible(self, slope: Vector) -> Vector:
        """The nearest slope at which the conjugate is finite."""
        return slope

    def _shrinkage(self, slope: Vector) -> float:
        """The largest factor up to 1 that makes the slope admissible, as far as a factor can."""
        return 1.0


class AbsConjugate(Conjugate):
    """The conjugate of Σ l1 |z| + ½ l2 z²."""

    def __init__(self, l1: Vector, l2: Vector) -> None:
        self._l1, self._compliance = l1, ratio(1.0, l2)
        self._limit = np.where(l2 > 0, np.inf, l1)
        self._reciprocal_limit = ratio(1.0, self._limit)
        self._is_curved = bool(l2.any())

    def _conjugate(self, slope: Vector) -> float:
        if not self._is_curved:
            return 0.0
        return float(self._compliance @ np.maximum(np.abs(slope) - self._l1, 0.0) ** 2) / 2

    def _admissible(self, slope: Vector) -> Vector:
        return np.maximum(np.minimum(slope, self._limit), -self._limit)

    def _shrinkage(self, slope: Vector) -> float:
        return 1 / float((np.abs(slope) * self._reciprocal_limit).max(initial=1.0))


class BoxConjugate(Conjugate):
    """The conjugate of cost · z on lower ≤ z ≤ upper."""

    def __init__(self, lower: Vector, upper: Vector, cost: Vector | float = 0.0) -> None:
        self._cost = cost
        self._least = np.where(np.isinf(lower), cost, -np.inf)
        self._most = np.where(np.isinf(upper), cost, np.inf)
        self._lower, self._upper = (np.where(np.isinf(end), 0.0, end) for end in (lower, upper))

    def _conjugate(self, slope: Vector) -> float:
        excess = slope - self._cost
        return float(excess @ np.where(excess > 0, self._upper, self._lower))

    def _admissible(self, slope: Vector) -> Vector:
        return np.maximum(np.minimum(slope, self._most), self._least)


def ratio(numerator: Vector | float, denominator: Vector) -> Vector:
    """numerator / denominator, and zero where the denominator is."""
    out = np.zeros(len(denominator))
    return np.divide(numerator, denominator, out=out, where=denominator != 0)
