"""What the generators share. Their numbers are short binary fractions, so sums are exact."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import Array

FAMILIES = (
    "plain",
    "degenerate",
    "rank-deficient",
    "badly scaled",
    "barely feasible",
    "barely infeasible",
    "unbounded",
)


def numbers(random: np.random.Generator, *shape: int) -> Array:
    """Small integers, which give many ties, or else nearly Gaussian values."""
    grain = random.choice([1.0, 64.0])
    values: Array = np.round(2 * grain * random.normal(size=shape)) / grain
    return values


def positives(random: np.random.Generator, size: int) -> Array:
    return np.abs(numbers(random, size)) + 0.25


def matrix(family: str, random: np.random.Generator, columns: int) -> Array:
    rows = int(random.integers(1, 26))
    A = numbers(random, rows, columns) * (random.random((rows, columns)) < random.uniform(0.1, 1))
    if family == "rank-deficient":
        A[:, random.integers(columns)] = A[:, 0]
        A = np.vstack([A, random.integers(-1, 2, (rows // 2 + 1, rows)) @ A])
    return A


def margin(family: str, random: np.random.Generator, scale: float) -> float:
    """The room left by a row that cuts off all but the optimum.

    `scale` is how much room a relative violation of one in every constraint would make, so the
    infeasible problems stay infeasible at the solvers' tolerances.
    """
    if family == "barely infeasible":
        return -1e-4 * scale
    return float(random.choice([0.0, 1e-7, 1e-4])) * scale


def stored(random: np.random.Generator, A: Array) -> Any:
    return A if random.random() < 0.5 else scipy.sparse.csr_array(A)
