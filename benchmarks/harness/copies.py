"""The same problem in other clothes, to show whether a gain belongs to the files alone."""

from typing import Any

import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.harness.rule import is_quadratic
from sigflow._inputs import Array


def permuted(problem: Any, seed: int = 0) -> Any:
    """Rows and columns in a random order."""
    random = np.random.default_rng(seed)
    rows, columns = (random.permutation(size) for size in problem.shape)
    return _restated(problem, rows, columns, np.ones(len(rows)), np.ones(len(columns)))


def rescaled(problem: Any, seed: int = 0, decades: float = 2.0) -> Any:
    """Each row and column in units up to `decades` powers of ten larger or smaller."""
    random = np.random.default_rng(seed)
    scales = (10 ** random.uniform(-decades, decades, size) for size in problem.shape)
    return _restated(problem, slice(None), slice(None), *scales)


def _restated(problem: Any, rows: Any, columns: Any, by_row: Array, by_column: Array) -> Any:
    left, right = scipy.sparse.diags_array(by_row), scipy.sparse.diags_array(by_column)
    linear = by_column * problem.c[columns], left @ problem.A[rows][:, columns] @ right
    keywords = {
        "row_lower": by_row * problem.row_lower[rows],
        "row_upper": by_row * problem.row_upper[rows],
        "lower": problem.lower[columns] / by_column,
        "upper": problem.upper[columns] / by_column,
        "offset": problem.offset,
        "maximize": problem.maximize,
    }
    if is_quadratic(problem):
        P = right @ problem.P[columns][:, columns] @ right
        return sf.QuadraticProgram(P, *linear, **keywords)
    return sf.LinearProgram(*linear, **keywords)


def dualised(problem: Any, seed: int = 0) -> sf.LinearProgram:
    """The dual of an LP, which has the same optimal value.

    Each column is measured from one of its bounds, and so becomes one row. There is a variable
    for each equality, for each finite side of another row, and for each second bound.
    """
    if is_quadratic(problem):
        raise ValueError("only a linear program can be dualised")
    A, c = scipy.sparse.csr_array(problem.A), problem.sense * problem.c
    floored, capped = np.isfinite(problem.lower), np.isfinite(problem.upper)
    origin = np.where(floored, problem.lower, np.where(capped, problem.upper, 0.0))
    low, high = problem.row_lower - A @ origin, problem.row_upper - A @ origin
    equal, boxed = problem.row_lower == problem.row_upper, floored & capped
    below, above = np.isfinite(low), np.isfinite(high) & ~equal
    identity = scipy.sparse.eye_array(len(c), format="csr")
    gains = np.concatenate([low[below], -high[above], (problem.lower - problem.upper)[boxed]])
    free = np.concatenate([equal[below], np.zeros(above.sum() + boxed.sum(), bool)])
    return sf.LinearProgram(
        problem.sense * gains,
        scipy.sparse.vstack([A[below], -A[above], -identity[boxed]]).T,
        row_lower=np.where(floored, -np.inf, c),
        row_upper=np.where(capped & ~floored, np.inf, c),
        lower=np.where(free, -np.inf, 0.0),
        offset=problem.offset + problem.c @ origin,
        maximize=not problem.maximize,
    )


COPIES = {"permuted": permuted, "rescaled": rescaled, "dualised": dualised}
