"""What the simple penalties have in common, for code that needs more of them than a prox."""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Integers, Vector
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import AbsConjugate, BoxConjugate, Conjugate
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Abs, Box
from sigflow.nonlinearities.penalties import ElasticNet
from sigflow.nonlinearities.stack import Stack


class Piecewise(NamedTuple):
    """Σ l1 |z| + ½ l2 z² + cost z on lower ≤ z ≤ upper, up to a constant."""

    l1: Vector
    l2: Vector
    cost: Vector
    lower: Vector
    upper: Vector

    @property
    def is_quadratic(self) -> bool:
        """Whether it has no kink and no bound."""
        return not self.l1.any() and bool(np.isinf(self.lower).all() & np.isinf(self.upper).all())

    @property
    def is_unpenalised(self) -> Flags:
        """Which entries have no more than a linear cost."""
        is_open = np.isinf(self.lower) & np.isinf(self.upper)
        unpenalised: Flags = is_open & (self.l1 == 0) & (self.l2 == 0)
        return unpenalised

    def is_free(self, z: Vector) -> Flags:
        """Which entries are at no kink and no bound."""
        free: Flags = (z > self.lower) & (z < self.upper) & ((z != 0) | (self.l1 == 0))
        return free

    def nearest_slope(self, z: Vector, slope: Vector) -> Vector:
        """Of the function's slopes at z, the one nearest to this."""
        smooth = self.cost + self.l2 * z
        least = np.where(z <= self.lower, -np.inf, smooth + np.where(z > 0, self.l1, -self.l1))
        most = np.where(z >= self.upper, np.inf, smooth + np.where(z < 0, -self.l1, self.l1))
        return np.minimum(np.maximum(slope, least), most)

    def take(self, entries: Integers) -> "Piecewise":
        return Piecewise(*(field[entries] for field in self))

    def rise(self, start: Vector, end: Vector) -> float:
        """The value at `end` less that at `start`, summed so that little cancels."""
        slopes = self.cost + self.l2 * (start + end) / 2
        return float(self.l1 @ (np.abs(end) - np.abs(start)) + slopes @ (end - start))


def piecewise(function: Nonlinearity, size: int) -> Piecewise | None:
    """A `sized` function in the common form, if it has it."""
    zero, far = np.broadcast_to(0.0, size), np.broadcast_to(np.inf, size)
    free = Piecewise(zero, zero, zero, np.broadcast_to(-np.inf, size), far)
    match function:
        case Box():
            return free._replace(cost=function.cost, lower=function.lower, upper=function.upper)
        case Abs():
            return free._replace(l1=function.weight)
        case ElasticNet():
            return free._replace(l1=function.l1, l2=function.l2)
        case SumSquares():
            return free._replace(l2=function.weight, cost=-function.weight * function.center)
        case Stack():
            parts = [piecewise(part, stop - start) for part, start, stop in function.runs()]
            if None not in parts:
                return Piecewise(*map(np.concatenate, zip(*parts, strict=True)))
    return None


def conjugate_of(function: Nonlinearity) -> Conjugate | None:
    """The conjugate of a `sized` function, if it is known."""
    match function:
        case Conjugate():
            return function
        case Box():
            return BoxConjugate(function.lower, function.upper, function.cost)
        case Abs():
            return AbsConjugate(function.weight, np.zeros(len(function.weight)))
        case ElasticNet():
            return AbsConjugate(function.l1, function.l2)
    return None


def elastic_net(l1: Vector, l2: Vector) -> Nonlinearity:
    """The simplest nonlinearity that equals Σ l1 |z| + ½ l2 z²."""
    if not l1.any():
        return SumSquares(l2)
    return ElasticNet(l1, l2) if l2.any() else Abs(l1)
