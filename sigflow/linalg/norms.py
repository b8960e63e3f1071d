"""Norms of maps and vectors."""

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import LinearMap


def largest(values: Vector) -> float:
    """‖values‖∞, which is zero for an empty vector."""
    return float(np.abs(values).max(initial=0.0))


def spectral_norm(matrix: LinearMap, *, tol: float = 1e-4, max_steps: int = 300) -> float:
    """‖A‖₂ by power iteration. The estimate is from below, so leave a margin in a step size.

    >>> from sigflow.linalg.maps import as_map
    >>> round(spectral_norm(as_map(np.diag([3.0, -4.0]))), 2)
    4.0
    """
    direction = np.random.default_rng(0).standard_normal(matrix.columns)
    estimate = 0.0
    for _ in range(max_steps):
        length = np.linalg.norm(direction)
        if length == 0:
            return 0.0
        direction = matrix.transposed_times(matrix.times(direction / length))
        previous, estimate = estimate, float(np.sqrt(np.linalg.norm(direction)))
        if estimate - previous <= tol * estimate:
            break
    return estimate
