"""Norms of maps and vectors."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg

from sigflow._jit import Vector
from sigflow.linalg.deadline import checkpoint
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.vectors import add_multiple, dot


def largest(values: Vector) -> float:
    """‖values‖∞, which is zero for an empty vector."""
    return float(np.abs(values).max(initial=0.0))


def length(values: Vector) -> float:
    """‖values‖₂. BLAS's would differ in its last bits with the number of threads."""
    return math.sqrt(dot(values, values))


def root_mean_square(values: Vector) -> float:
    return math.sqrt(dot(values, values) / max(len(values), 1))


def median(values: Vector) -> float:
    """The upper median, at a fraction of the overhead of NumPy's."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def spectral_norm(
    matrix: LinearMap, *, scales: Vector | None = None, tol: float = 1e-4, max_steps: int = 300
) -> float:
    """‖A‖₂ by Lanczos's method. The estimate is from below, so leave a margin in a step size.

    A's columns and then its rows are first multiplied by `scales`, if they are given.

    >>> from sigflow.linalg.maps import as_map
    >>> round(spectral_norm(as_map(np.diag([3.0, -4.0]))), 2)
    4.0
    """
    right, left = (1.0, 1.0) if scales is None else np.split(scales, [matrix.columns])
    weights = left**2

    def gram(vector: Vector) -> Vector:
        image = matrix.times(right * vector)
        image = matrix.transposed_times(np.multiply(weights, image, out=image))
        return np.multiply(right, image, out=image)

    estimate = 0.0
    for eigenvalues in itertools.islice(ritz_values(gram, matrix.columns), max_steps):
        previous, estimate = estimate, math.sqrt(max(eigenvalues[-1], 0.0))
        if estimate - previous <= tol * estimate:
            break
    return estimate


def ritz_values(apply: Callable[[Vector], Vector], size: int) -> Iterator[Vector]:
    """Ever better estimates of a symmetric map's eigenvalues, from within, by Lanczos's method.

    `apply` must give a new vector. BLAS is not called, since its threads would linger beside ours.
    """
    vector, previous = np.random.default_rng(0).standard_normal(size), np.zeros(size)
    diagonal: list[float] = []
    lengths = [length(vector)]
    while lengths[-1] > 1e-12 * max(map(abs, diagonal), default=0.0):
        checkpoint()
        vector /= lengths[-1]
        add_multiple(-lengths[-1], previous, image := apply(vector))
        diagonal.append(dot(image, vector))
        if not math.isfinite(diagonal[-1] + lengths[-1]):
            yield np.array([-np.inf, np.inf])
            return
        yield np.asarray(
            scipy.linalg.eigvalsh_tridiagonal(diagonal, lengths[1:], lapack_driver="sterf"), float
        )
        add_multiple(-diagonal[-1], vector, image)
        vector, previous = image, vector
        lengths.append(length(vector))
