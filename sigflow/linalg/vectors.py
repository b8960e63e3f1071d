"""The few operations on whole vectors that kernels share."""

import numpy as np

from sigflow._jit import Integers, Vector, kernel


@kernel
def dot(a: Vector, b: Vector) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@kernel
def add_multiple(factor: float, x: Vector, out: Vector) -> None:
    for i in range(len(x)):
        out[i] += factor * x[i]


def ramps(lengths: Integers) -> Integers:
    """0, 1, …, length − 1 for each length in turn."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
