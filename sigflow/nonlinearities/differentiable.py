"""Functions of one entry each that have a slope as well as a prox: the losses of one sample."""

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from sigflow._inputs import as_vector
from sigflow._jit import Indices, Vector, kernel
from sigflow.nonlinearities.base import Separable
from sigflow.nonlinearities.conjugates import Conjugate, ratio
from sigflow.nonlinearities.linear import clip
from sigflow.nonlinearities.parameters import as_signs, as_weights

__all__ = ["Differentiable", "Huber", "Logistic", "SquaredHinge", "SumSquares"]

_NEWTON_STEPS = 1000  # far in a tail, a step gains one unit of margin, and exp ends at 745


class Differentiable(Separable):
    """A separable function with a Lipschitz slope, which `Loss` can apply to A x.

    A subclass gives the kernels `slope_at` and `curvature_at`, then `curvature_bound` and
    `_value`. It may give `prox_at` too, if that has a closed form.
    """

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        """Solve z + step · slope(z) = point by Newton's method, within a shrinking bracket."""
        z, far = point, point - step * self.slope_at(index, point)
        low, high = min(z, far), max(z, far)
        for _ in range(_NEWTON_STEPS):
            miss = z - point + step * self.slope_at(index, z)
            change = miss / (1 + step * self.curvature_at(index, z))
            if not abs(change) > 1e-15 * (abs(z) + abs(point)):
                return z - change
            low, high = (low, z) if miss > 0 else (z, high)
            z = z - change if 2 * abs(change) <= high - low else (low + high) / 2
            if not low < z < high:
                break
        return z

    @abstractmethod
    def slope_at(self, index: int, z: float) -> float:
        """Kernel: the derivative of one entry's term."""

    @abstractmethod
    def curvature_at(self, index: int, z: float) -> float:
        """Kernel: the second derivative of one entry's term, from either side at a corner."""

    @abstractmethod
    def curvature_bound(self) -> Vector:
        """The largest second derivative of each entry's term."""

    def _slopes(self, z: Vector) -> Vector:
        out = np.empty(len(z))
        self._fill_slopes(z, out)
        return out

    @kernel
    def _fill_slopes(self, z: Vector, out: Vector) -> None:
        for i in range(len(z)):
            out[i] = self.slope_at(i, z[i])

    @kernel
    def _fill_curvatures(self, z: Vector, out: Vector) -> None:
        for i in range(len(z)):
            out[i] = self.curvature_at(i, z[i])

    @kernel
    def _dot_slopes(self, indices: Indices, values: Vector, z: Vector) -> float:
        """Σ values · slopes over one column. A full column needs no indices."""
        total = 0.0
        if len(values) == len(z):
            for i in range(len(values)):
                total += values[i] * self.slope_at(i, z[i])
        else:
            for entry in range(len(values)):
                i = int(indices[entry])
                total += values[entry] * self.slope_at(i, z[i])
        return total


class SumSquares(Differentiable, Conjugate):
    """f(z) = ½ Σ weight (z − center)².

    >>> SumSquares(weight=3).proximal([4.0, -8.0])
    array([ 1., -2.])
    """

    per_entry = ("weight", "center")
    weight: Vector
    center: Vector

    def __init__(self, weight: Any = 1.0, center: Any = 0.0) -> None:
        self.weight, self.center = as_weights("weight", weight), as_vector("center", center)

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        pull = step * self.weight[index]
        return float((point + pull * self.center[index]) / (1 + pull))

    @kernel
    def slope_at(self, index: int, z: float) -> float:
        return float(self.weight[index] * (z - self.center[index]))

    @kernel
    def curvature_at(self, index: int, z: float) -> float:
        return float(self.weight[index])

    def curvature_bound(self) -> Vector:
        return self.weight

    def _value(self, z: Vector) -> float:
        return float(self.weight @ (z - self.center) ** 2) / 2

    def _conjugate(self, slope: Vector) -> float:
        return float(slope @ (self.center + ratio(slope, self.weight) / 2))

    def _admissible(self, slope: Vector) -> Vector:
        return np.where(self.weight > 0, slope, 0.0)


class Huber(Differentiable, Conjugate):
    """f(z) = Σ weight h(z − center), with h(r) = ½ r² for |r| ≤ delta, else delta (|r| − delta/2).

    >>> Huber(delta=1).proximal([1.0, 5.0])
    array([0.5, 4. ])
    """

    per_entry = ("delta", "weight", "center")
    delta: Vector
    weight: Vector
    center: Vector

    def __init__(self, delta: Any = 1.0, weight: Any = 1.0, center: Any = 0.0) -> None:
        self.delta = as_weights("delta", delta, zero=False)
        self.weight, self.center = as_weights("weight", weight), as_vector("center", center)

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        pull, delta = step * self.weight[index], self.delta[index]
        return float(point - pull * clip((point - self.center[index]) / (1 + pull), -delta, delta))

    @kernel
    def slope_at(self, index: int, z: float) -> float:
        delta = self.delta[index]
        return float(self.weight[index] * clip(z - self.center[index], -delta, delta))

    @kernel
    def curvature_at(self, index: int, z: float) -> float:
        return self.weight[index] if abs(z - self.center[index]) <= self.delta[index] else 0.0

    def curvature_bound(self) -> Vector:
        return self.weight

    def _value(self, z: Vector) -> float:
        distance = np.abs(z - self.center)
        inner = np.minimum(distance, self.delta)
        return float(self.weight @ (inner * (distance - inner / 2)))

    def _conjugate(self, slope: Vector) -> float:
        return float(slope @ (self.center + ratio(slope, self.weight) / 2))

    def _admissible(self, slope: Vector) -> Vector:
        return np.clip(slope, -self.weight * self.delta, self.weight * self.delta)

    def _shrinkage(self, slope: Vector) -> float:
        return 1 / float(ratio(np.abs(slope), self.weight * self.delta).max(initial=1.0))


class _MarginLoss(Differentiable, Conjugate):
    """A function of the margins, labels · z."""

    per_entry = ("labels", "weight")
    labels: Vector
    weight: Vector

    def __init__(self, labels: Any, weight: Any = 1.0) -> None:
        self.labels, self.weight = as_signs("labels", labels), as_weights("weight", weight)


class Logistic(_MarginLoss):
    """f(z) = Σ weight log(1 + exp(−labels · z)). Of two classes, the larger counts as +1.

    >>> Logistic([1, -1]).value([1000.0, 1000.0])
    1000.0
    """

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        # Solve m = start + pull σ(−m) for the margin m. By symmetry the root may be taken to be
        # positive, where the equation is concave and Newton's method rises to it from the left.
        label, pull = self.labels[index], step * self.weight[index]
        start = label * point
        if start + pull / 2 < 0:
            label, start = -label, -start - pull
        margin = max(start, 0.0)
        for _ in range(_NEWTON_STEPS):
            tail = _tail(margin)
            rise = (start + pull * tail - margin) / (1 + pull * tail * (1 - tail))
            margin += rise
            if not rise > 1e-9:  # convergence is quadratic, so what is left is rounding
                break
        return float(label * margin)

    @kernel
    def slope_at(self, index: int, z: float) -> float:
        label = self.labels[index]
        return float(-self.weight[index] * label * _tail(label * z))

    @kernel
    def curvature_at(self, index: int, z: float) -> float:
        tail = _tail(abs(z))
        return float(self.weight[index] * tail * (1 - tail))

    def curvature_bound(self) -> Vector:
        return self.weight / 4

    def _value(self, z: Vector) -> float:
        terms = np.log1p(np.exp(-np.abs(z))) + np.maximum(-self.labels * z, 0.0)
        return float(self.weight @ terms)

    def _conjugate(self, slope: Vector) -> float:
        chance = np.clip(ratio(-self.labels * slope, self.weight), 1e-300, 1 - 1e-16)
        return float(self.weight @ (chance * np.log(chance) + (1 - chance) * np.log(1 - chance)))

    def _admissible(self, slope: Vector) -> Vector:
        return -self.labels * np.clip(-self.labels * slope, 0.0, self.weight)


class SquaredHinge(_MarginLoss):
    """f(z) = Σ weight max(0, 1 − labels · z)². Of two classes, the larger counts as +1.

    >>> SquaredHinge([1, -1]).value([3.0, 1.0])
    4.0
    """

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        return float(
            point - step * self.slope_at(index, point) / (1 + 2 * step * self.weight[index])
        )

    @kernel
    def slope_at(self, index: int, z: float) -> float:
        label = self.labels[index]
        return float(-2 * self.weight[index] * label * clip(1 - label * z, 0.0, np.inf))

    @kernel
    def curvature_at(self, index: int, z: float) -> float:
        return 2 * self.weight[index] if self.labels[index] * z < 1 else 0.0

    def curvature_bound(self) -> Vector:
        return 2 * self.weight

    def _value(self, z: Vector) -> float:
        return float(self.weight @ np.maximum(1 - self.labels * z, 0.0) ** 2)

    def _conjugate(self, slope: Vector) -> float:
        return float(slope @ (self.labels + ratio(slope, self.weight) / 4))

    def _admissible(self, slope: Vector) -> Vector:
        return np.where((self.labels * slope < 0) & (self.weight > 0), slope, 0.0)


@kernel
def _tail(margin: float) -> float:
    """σ(−margin). Compiled, exp overflows quietly to infinity, and the answer is then 0."""
    return 1 / (1 + math.exp(margin))
