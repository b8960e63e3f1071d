"""Norms of maps and vectors."""

import math

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import LinearMap


def largest(values: Vector) -> float:
    """‖values‖∞, which is zero for an empty vector."""
    return float(np.abs(values).max(initial=0.0))


def root_mean_square(values: Vector) -> float:
    return math.sqrt(values @ values / max(len(values), 1))


def median(values: Vector) -> float:
    """The upper median, at a fraction of the overhead of NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def spectral_norm(
    matrix: LinearMap, *, scales: Vector | None = None, tol: float = 1e-4, max_steps: int = 300
) -> float:
    """‖A‖₂ by power iteration. The estimate is from below, so leave a margin in a step size.

    A's columns and then its rows are first multiplied by `scales`, if they are given.

    >>> from sigflow.linalg.maps import as_map
    >>> round(spectral_norm(as_map(np.diag([3.0, -4.0]))), 2)
    4.0
    """
    direction = np.random.default_rng(0).standard_normal(matrix.columns)
    right, left = (1.0, 1.0) if scales is None else np.split(scales, [matrix.columns])
    estimate = 0.0
    for _ in range(max_steps):
        length = np.linalg.norm(direction)
        if length == 0:
            return 0.0
        direction = right * matrix.transposed_times(
            left**2 * matrix.times(right * direction / length)
        )
        previous, estimate = estimate, float(np.sqrt(np.linalg.norm(direction)))
        if estimate - previous <= tol * estimate:
            break
    return estimate
