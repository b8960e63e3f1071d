"""LPs and QPs built round a point and multipliers that meet the conditions of optimality.

Their numbers are short binary fractions, so that sums are exact and what is planted is true.
"""

from typing import Any

import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.harness import Case
from benchmarks.harness.copies import rescaled
from sigflow._inputs import Array


def case(
    family: str, random: np.random.Generator, quadratic: bool, reducible: bool = False
) -> Case:
    """A `reducible` program is large enough to be presolved, and has work for every rule."""
    columns = int(random.integers(200, 300) if reducible else random.integers(1, 31))
    A, x = _matrix(family, random, columns, reducible), _numbers(random, columns)
    factor = _numbers(random, int(random.integers(1, columns + 1)) * quadratic, columns)
    if reducible:
        factor *= (random.random(factor.shape) < 0.03) * (random.random(columns) < 0.3)
    ray = np.append(1.0, random.integers(-1, 2, columns - 1)) * (family == "unbounded")
    # The first column is bent so that the ray runs along most rows, and meets no curvature.
    A[:, 0] -= (A @ ray) * (random.random(len(A)) < 0.7)
    factor[:, 0] -= factor @ ray
    lower, upper, s = _sides(family, random, x, ray)
    row_lower, row_upper, y = _sides(family, random, A @ x, A @ ray)
    if reducible:
        forcing = _forcing_rows(random, (x == lower) & (ray == 0), (x == upper) & (ray == 0))
        A, y = np.vstack([A, forcing]), np.append(y, random.integers(0, 3, len(forcing)))
        row_lower = np.append(row_lower, forcing @ x)
        row_upper = np.append(row_upper, np.full(len(forcing), np.inf))
    P, gradient = factor.T @ factor, A.T @ y + s
    c = gradient - P @ x
    status, objective = "optimal", float(x @ P @ x / 2 + c @ x)
    if family.startswith("barely"):
        scale = abs(y) @ (1 + abs(A @ x)) + abs(s) @ (1 + abs(x)) + 1 + abs(gradient @ x)
        A, row_lower = np.vstack([A, gradient]), np.append(row_lower, -np.inf)
        row_upper = np.append(row_upper, gradient @ x + _margin(family, random, float(scale)))
        status = "infeasible" if family == "barely infeasible" else status
    if family == "unbounded":
        c[0] -= c @ ray + random.choice([1.0, 2**-7])
        status = "unbounded"
    sense = random.choice([1.0, -1.0])
    bounds = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
    curvature: list[Any] = [_stored(random, sense * P)] if quadratic else []
    program: Any = sf.QuadraticProgram if quadratic else sf.LinearProgram
    problem = program(*curvature, sense * c, _stored(random, A), maximize=sense < 0, **bounds)
    if family == "badly scaled":
        problem = rescaled(problem, int(random.integers(2**31)), random.choice([2, 4, 6]))
    return Case(family, problem, status, sense * objective)


def _sides(
    family: str, random: np.random.Generator, values: Array, ray: Array
) -> tuple[Array, Array, Array]:
    """Bounds round the values that leave the ray open, and multipliers for those that are tight."""
    size, is_degenerate = len(values), family == "degenerate"
    odds = [0.7, 0.15, 0.15] if is_degenerate else [0.35, 0.25, 0.4]
    below, above = (
        random.choice([0.0, 1.0, np.inf], size, p=odds) * _positives(random, size) for _ in range(2)
    )
    below[ray < 0], above[ray > 0] = np.inf, np.inf
    multipliers = _positives(random, size) * (below == 0) - _positives(random, size) * (above == 0)
    multipliers *= random.random(size) < (0.5 if is_degenerate else 1)
    return values - below, values + above, multipliers


def _numbers(random: np.random.Generator, *shape: int) -> Array:
    """Small integers, which give many ties, or else nearly Gaussian values."""
    grain = random.choice([1.0, 64.0])
    values: Array = np.round(2 * grain * random.normal(size=shape)) / grain
    return values


def _positives(random: np.random.Generator, size: int) -> Array:
    return np.abs(_numbers(random, size)) + 0.25


def _matrix(family: str, random: np.random.Generator, columns: int, reducible: bool) -> Array:
    rows = int(random.integers(190, 250) if reducible else random.integers(1, 26))
    A = _numbers(random, rows, columns)
    if reducible:  # singletons, doubletons and duplicates
        lengths = random.choice([1, 2, 3, 6, 24], (rows, 1))
        A *= random.random((rows, columns)).argsort(axis=1) < lengths
        for lines in (A, A.T):
            copies, originals = random.integers(len(lines), size=(2, 12))
            lines[copies] = random.choice([-2, -1, 0.5, 1], (12, 1)) * lines[originals]
    else:
        A *= random.random((rows, columns)) < random.uniform(0.1, 1)
    if family == "rank-deficient":
        A[:, random.integers(columns)] = A[:, 0]
        mixes = random.integers(-1, 2, (rows // 2 + 1, rows))
        A = np.vstack(
            [A, (mixes * (random.random(mixes.shape) < 0.015) if reducible else mixes) @ A]
        )
    return A


def _forcing_rows(random: np.random.Generator, is_low: Any, is_high: Any) -> Array:
    """Rows that reach their greatest value only with their columns on these bounds."""
    shape = int(random.integers(4)), len(is_low)
    sizes = (np.abs(_numbers(random, *shape)) + 0.25) * (random.random(shape) < 0.03)
    return np.where(is_high, sizes, -sizes * is_low)


def _margin(family: str, random: np.random.Generator, scale: float) -> float:
    """The room left by a row that cuts off all but the optimum.

    `scale` is how much room a relative violation of one in every constraint would make, so the
    infeasible problems stay infeasible at the solvers' tolerances.
    """
    if family == "barely infeasible":
        return -1e-4 * scale
    return float(random.choice([0.0, 1e-7, 1e-4])) * scale


def _stored(random: np.random.Generator, A: Array) -> Any:
    return A if random.random() < 0.5 else scipy.sparse.csr_array(A)
