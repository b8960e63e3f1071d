"""Penalties that are known by their prox alone."""

import math
from typing import Any, Self

import numpy as np

from sigflow._inputs import InputError, as_count, as_number
from sigflow._jit import Integers, Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.conjugates import Conjugate, ratio
from sigflow.nonlinearities.linear import clip
from sigflow.nonlinearities.parameters import as_weights

__all__ = ["ElasticNet", "L2Norm", "LogBarrier"]


class ElasticNet(Separable):
    """f(z) = Σ l1 |z| + ½ l2 z².

    >>> ElasticNet(l1=1, l2=1).proximal([-5.0, 0.5])
    array([-2.,  0.])
    """

    per_entry = ("l1", "l2")
    l1: Vector
    l2: Vector

    def __init__(self, l1: Any = 1.0, l2: Any = 1.0) -> None:
        self.l1, self.l2 = as_weights("l1", l1), as_weights("l2", l2)

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        threshold = step * self.l1[index]
        return float((point - clip(point, -threshold, threshold)) / (1 + step * self.l2[index]))

    def _value(self, z: Vector) -> float:
        return float(self.l1 @ np.abs(z) + self.l2 @ (z * z) / 2)


class LogBarrier(Separable, Conjugate):
    """f(z) = −Σ weight log z, on z > 0.

    >>> LogBarrier(weight=2).proximal([1.0])
    array([2.])
    """

    per_entry = ("weight",)
    weight: Vector

    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = as_weights("weight", weight, zero=False)

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        push = step * self.weight[index]
        root = math.sqrt(point * point + 4 * push)
        return (point + root) / 2 if point > 0 else 2 * push / (root - point)  # neither cancels

    def _value(self, z: Vector) -> float:
        return -float(self.weight @ np.log(z)) if (z > 0).all() else np.inf

    def enclosure(self, size: int) -> tuple[Vector, Vector]:
        return np.zeros(size), np.full(size, np.inf)

    def _conjugate(self, slope: Vector) -> float:
        return float(self.weight @ (np.log(self.weight) - np.log(-slope) - 1))

    def _admissible(self, slope: Vector) -> Vector:
        return np.minimum(slope, -1e-300)


class L2Norm(Nonlinearity, Conjugate):
    """f(z) = weight ‖z‖₂, or the sum of such norms over consecutive groups of entries.

    `groups` is the length of every group, or a list of their lengths.

    >>> L2Norm(weight=2.5).proximal([3.0, 4.0])
    array([1.5, 2. ])
    >>> L2Norm(groups=2).value([3.0, 4.0, 0.0, 1.0])
    6.0
    """

    weight: float
    lengths: Integers

    def __init__(self, weight: float = 1.0, groups: Any = None) -> None:
        self.weight = as_number("weight", weight, at_least=0)
        listed = np.ndim(groups) > 0
        self._common_length = None if listed or groups is None else _as_length(groups)
        self.lengths = np.array([_as_length(each) for each in groups] if listed else [], np.int64)

    @property
    def size(self) -> int | None:
        return int(self.lengths.sum()) or None

    def sized(self, size: int) -> Self:
        if self.size is not None or size == 0:
            return super().sized(size)
        length = self._common_length or size
        if size % length:
            raise InputError(f"L2Norm cannot split {size} entries into groups of {length}")
        full = type(self)(self.weight)
        full.lengths = np.full(size // length, length, np.int64)
        return full

    def groups(self, size: int) -> Integers:
        return self.sized(size).lengths

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        start = 0
        for length in self.lengths:
            square = 0.0
            for i in range(start, start + length):
                square += point[i] * point[i]
            norm, threshold = math.sqrt(square), step[start] * self.weight
            factor = 0.0 if norm <= threshold else 1 - threshold / norm
            for i in range(start, start + length):
                out[i] = factor * point[i]
            start += length

    def _norms(self, z: Vector) -> Vector:
        return np.sqrt(np.add.reduceat(z * z, np.cumsum(self.lengths) - self.lengths))

    def _value(self, z: Vector) -> float:
        return self.weight * float(self._norms(z).sum())

    def _conjugate(self, slope: Vector) -> float:
        return 0.0

    def _admissible(self, slope: Vector) -> Vector:
        factors = np.minimum(ratio(self.weight, self._norms(slope)), 1.0)
        admissible: Vector = slope * np.repeat(factors, self.lengths)
        return admissible

    def _shrinkage(self, slope: Vector) -> float:
        return (
            self.weight / float(self._norms(slope).max(initial=self.weight)) if self.weight else 1.0
        )


def _as_length(length: Any) -> int:
    return as_count("a group's length", length, at_least=1)
