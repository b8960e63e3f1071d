"""The smallest change to the right sides that makes an infeasible problem feasible.

With no cost, the step z⁺ − z of Douglas-Rachford splitting tends to the shortest vector between
the constraints' two sets (Liu, Ryu and Yin). If only the rows may give way, that vector solves:
minimise ½ ‖shift‖² subject to the constraints with their right sides moved by `shift`. Solving
this directly reaches the limit far sooner than iterating does.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.linalg.maps import as_map
from sigflow.nonlinearities.cones import Cone, FreeCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.quadratic import QuadraticProgram
from sigflow.problems.result import Result, Status

Program: TypeAlias = PolyhedralProgram | ConeProgram

MARGIN = 1e-6
_ROUNDS = 3


class Repair(NamedTuple):
    """`x` is feasible once the right sides have moved by `shift`, whose normal is `normal`."""

    shift: Vector
    x: Vector
    normal: Vector
    is_smallest: bool


def smallest_repair(problem: Program, solve: Callable[[Program], Result]) -> Repair:
    """A shift that surely restores feasibility, and is the smallest unless a limit was met."""
    columns, unit, repairs = problem.shape[1], 1.0, []
    for _ in range(_ROUNDS):
        result = solve(_elastic(problem, unit))
        x = result.x[:columns]
        repairs.append(Repair(_violation(problem, x), x, result.y, result.status is Status.OPTIMAL))
        # A tolerance is absolute for small objectives, so a small shift is sought in its own unit.
        size = float(np.linalg.norm(repairs[-1].shift))
        if not (repairs[-1].is_smallest and 0 < size < 0.1 * unit):
            break
        unit = size
    shortest = min(repairs, key=lambda each: float(np.linalg.norm(each.shift)))
    return shortest._replace(is_smallest=repairs[-1].is_smallest)


def repaired(problem: Program, repair: Repair, margin: float) -> Program:
    """The problem with the shift made, and with a relative margin to spare in every row."""
    if isinstance(problem, ConeProgram):
        cones, row_cones = ConeProduct(problem.cones), ConeProduct(problem.row_cones)
        inward = margin * (1 + cones.peaks(repair.x)) * _interior(problem.cones)
        spare = margin * (1 + row_cones.peaks(problem.b)) * _interior(problem.row_cones)
        return problem.replace(b=problem.b + repair.shift + problem.A @ inward - spare)
    is_equation = problem.row_lower == problem.row_upper
    lower = problem.row_lower + np.where(is_equation | (repair.shift < 0), repair.shift, 0.0)
    upper = problem.row_upper + np.where(is_equation | (repair.shift > 0), repair.shift, 0.0)
    return problem.replace(
        row_lower=lower - margin * _scale(lower), row_upper=upper + margin * _scale(upper)
    )


def noticeable(problem: Program, shift: Vector) -> list[int]:
    """The rows to list, largest change first. The margin covers the changes to the others."""
    if isinstance(problem, ConeProgram):
        sides = problem.b
    else:
        sides = np.where(shift > 0, problem.row_upper, problem.row_lower)
    sizes = np.abs(shift)
    least = np.minimum(0.5 * MARGIN * _scale(sides), 1e-3 * sizes.max(initial=0.0))
    return [row for row in np.argsort(-sizes, kind="stable").tolist() if sizes[row] > least[row]]


def _interior(cones: tuple[Cone, ...]) -> Vector:
    return np.concatenate([np.zeros(0), *(cone.interior() for cone in cones)])


def _scale(sides: Vector) -> Vector:
    return 1 + np.where(np.isfinite(sides), np.abs(sides), 0.0)


def _violation(problem: Program, x: Vector) -> Vector:
    activity = as_map(problem.A).times(x)
    if isinstance(problem, ConeProgram):
        return activity - problem.b - ConeProduct(problem.row_cones).nearest(activity - problem.b)
    return activity - np.clip(activity, problem.row_lower, problem.row_upper)


def _elastic(problem: Program, unit: float) -> Program:
    """Minimise ½ ‖shift / unit‖² over x and the shift."""
    rows, columns = problem.shape
    A = scipy.sparse.hstack([scipy.sparse.csr_array(problem.A), -scipy.sparse.eye_array(rows)])
    P = scipy.sparse.diags_array(np.repeat([0.0, unit**-2], [columns, rows]))
    c, free = np.zeros(columns + rows), np.full(rows, np.inf)
    if isinstance(problem, ConeProgram):
        cones = [*problem.cones, FreeCone(rows)]
        return ConeProgram(c, A, problem.b, cones, row_cones=problem.row_cones, P=P)
    return QuadraticProgram(
        *(P, c, A),
        row_lower=problem.row_lower,
        row_upper=problem.row_upper,
        lower=np.append(problem.lower, -free),
        upper=np.append(problem.upper, free),
    )
