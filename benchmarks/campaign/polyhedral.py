"""LPs and QPs built round a point and multipliers that meet the conditions of optimality."""

from typing import Any

import numpy as np

import sigflow as sf
from benchmarks.campaign.planting import margin, matrix, numbers, positives, stored
from benchmarks.harness import Case
from benchmarks.harness.copies import rescaled
from sigflow._inputs import Array


def case(family: str, random: np.random.Generator, quadratic: bool) -> Case:
    columns = int(random.integers(1, 31))
    A, x = matrix(family, random, columns), numbers(random, columns)
    factor = numbers(random, int(random.integers(1, columns + 1)) * quadratic, columns)
    ray = np.append(1.0, random.integers(-1, 2, columns - 1)) * (family == "unbounded")
    # The first column is bent so that the ray runs along most rows, and meets no curvature.
    A[:, 0] -= (A @ ray) * (random.random(len(A)) < 0.7)
    factor[:, 0] -= factor @ ray
    lower, upper, s = _sides(family, random, x, ray)
    row_lower, row_upper, y = _sides(family, random, A @ x, A @ ray)
    P, gradient = factor.T @ factor, A.T @ y + s
    c = gradient - P @ x
    status, objective = "optimal", float(x @ P @ x / 2 + c @ x)
    if family.startswith("barely"):
        scale = abs(y) @ (1 + abs(A @ x)) + abs(s) @ (1 + abs(x)) + 1 + abs(gradient @ x)
        A, row_lower = np.vstack([A, gradient]), np.append(row_lower, -np.inf)
        row_upper = np.append(row_upper, gradient @ x + margin(family, random, scale))
        status = "infeasible" if family == "barely infeasible" else status
    if family == "unbounded":
        c[0] -= c @ ray + random.choice([1.0, 2**-7])
        status = "unbounded"
    sense = random.choice([1.0, -1.0])
    bounds = {"lower": lower, "upper": upper, "row_lower": row_lower, "row_upper": row_upper}
    curvature: list[Any] = [stored(random, sense * P)] if quadratic else []
    program: Any = sf.QuadraticProgram if quadratic else sf.LinearProgram
    problem = program(*curvature, sense * c, stored(random, A), maximize=sense < 0, **bounds)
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
        random.choice([0.0, 1.0, np.inf], size, p=odds) * positives(random, size) for _ in range(2)
    )
    below[ray < 0], above[ray > 0] = np.inf, np.inf
    multipliers = positives(random, size) * (below == 0) - positives(random, size) * (above == 0)
    multipliers *= random.random(size) < (0.5 if is_degenerate else 1)
    return values - below, values + above, multipliers
