"""Copies of a program in other units, or with another origin, and the way back to its own x.

Factors are powers of two, so a rescaled copy is exactly the same problem. Only the stretching of
an exponential or a power cone is rounded.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow._inputs import Array
from sigflow.nonlinearities import Cone, ExponentialCone, PowerCone, RotatedCone

CHANGES = ("objective", "rows", "columns", "all units", "origin")
_OCTAVES = 30  # 2³⁰ is 1.07e9


class Copy(NamedTuple):
    """A problem whose variables are (x + origin) / units."""

    problem: Any
    units: Array
    origin: Array

    def restored(self, x: Any) -> Array:
        restored: Array = self.units * np.asarray(x) - self.origin
        return restored


def transformed(problem: Any, change: str, random: np.random.Generator) -> Copy:
    """A copy with one of `CHANGES`."""
    rows, columns = problem.shape
    by_row, units, origin, weight = np.ones(rows), np.ones(columns), np.zeros(columns), 1.0
    if change in ("objective", "all units"):
        weight = 2.0 ** random.integers(-_OCTAVES, _OCTAVES + 1)
    if change in ("rows", "all units"):
        by_row = _factors(getattr(problem, "row_cones", None), rows, random)
    if change in ("columns", "all units"):
        units = _factors(getattr(problem, "cones", None), columns, random)
    if change == "origin":
        origin = np.round(2.0 ** random.integers(10, _OCTAVES + 1) * random.uniform(-1, 1, columns))
        origin *= random.random(columns) < random.choice([0.2, 1.0])
        problem = _moved(problem, origin, keep_offset=random.random() < 0.5)
        by_row = np.ones(problem.shape[0])
    if change in ("rows", "all units") and isinstance(problem, sf.ConeProgram):
        problem = _sheared(problem, random)
    return Copy(_rescaled(problem, weight, by_row, units), units, origin)


def _factors(cones: tuple[Cone, ...] | None, size: int, random: np.random.Generator) -> Array:
    """One factor for all the lines, or one for a few of them, or each its own. A cone's share one.

    A rotated or power cone's first two entries may also be stretched, one up and the other down.
    """
    groups = np.ones(size, int)
    if cones is not None:
        groups = np.concatenate([cone.groups(cone.size) for cone in cones])
    octaves = random.integers(-_OCTAVES, _OCTAVES + 1, len(groups))
    match random.integers(3):
        case 0:
            octaves[:] = octaves[0]
        case 1:
            octaves *= random.random(len(groups)) < 0.2
    factors, start = np.repeat(2.0**octaves, groups), 0
    for cone in cones or ():
        if isinstance(cone, RotatedCone) and random.random() < 0.2:
            factors[start : start + 2] *= 2.0 ** (random.integers(-20, 21) * np.array([1, -1]))
        elif isinstance(cone, PowerCone) and random.random() < 0.2:
            shares = np.array([1 - cone.alpha, -cone.alpha])
            factors[start : start + 2] *= 2.0 ** (random.integers(-_OCTAVES, _OCTAVES + 1) * shares)
        start += cone.size
    return factors


def _sheared(problem: sf.ConeProgram, random: np.random.Generator) -> sf.ConeProgram:
    """Some exponential cones' last rows in other units, which moves the logarithm in the first."""
    left, start = np.eye(problem.shape[0]), 0
    for cone in problem.row_cones:
        if isinstance(cone, ExponentialCone) and random.random() < 0.2:
            left[start + 2, start + 2] = factor = 2.0 ** random.integers(-_OCTAVES, _OCTAVES + 1)
            left[start, start + 1] = np.log(factor)
        start += cone.size
    return problem.replace(A=left @ problem.A, b=left @ problem.b)


def _rescaled(problem: Any, weight: float, by_row: Array, units: Array) -> Any:
    left, right = scipy.sparse.diags_array(by_row), scipy.sparse.diags_array(units)
    c, A, P = weight * units * problem.c, left @ problem.A @ right, getattr(problem, "P", None)
    P = None if P is None else weight * (right @ P @ right)
    keywords = {"offset": weight * problem.offset, "maximize": problem.maximize}
    if isinstance(problem, sf.ConeProgram):
        keywords |= {"row_cones": problem.row_cones, "P": P}
        return sf.ConeProgram(c, A, by_row * problem.b, problem.cones, **keywords)
    keywords |= {"row_lower": by_row * problem.row_lower, "row_upper": by_row * problem.row_upper}
    keywords |= {"lower": problem.lower / units, "upper": problem.upper / units}
    if P is None:
        return sf.LinearProgram(c, A, **keywords)
    return sf.QuadraticProgram(P, c, A, **keywords)


def _moved(problem: Any, origin: Array, keep_offset: bool) -> Any:
    """The same problem in x + origin. Its constant term is kept up or, as is usual, dropped."""
    P, moves = getattr(problem, "P", None), problem.A @ origin
    c = problem.c if P is None else problem.c - P @ origin
    offset = problem.offset - keep_offset * float((c + problem.c) @ origin) / 2
    if not isinstance(problem, sf.ConeProgram):
        bounds = {"lower": problem.lower + origin, "upper": problem.upper + origin}
        bounds |= {"row_lower": problem.row_lower + moves, "row_upper": problem.row_upper + moves}
        return problem.replace(c=c, offset=offset, **bounds)
    rows: Any = problem.A
    A = np.vstack([rows, np.eye(len(c))])  # a cone's apex can move only among the rows
    b, cones = np.append(problem.b + moves, origin), problem.row_cones + problem.cones
    return sf.ConeProgram(c, A, b, row_cones=cones, P=P, offset=offset, maximize=problem.maximize)
