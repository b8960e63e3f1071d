"""Finds the origin that a program would have if its variables were not all far from zero.

Variables such as timestamps or map coordinates put their size into the bounds and the costs. A
method that starts from zero then spends its digits on that size, and drifts as far.
"""

import weakref
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from sigflow._jit import Vector, kernel
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.cones import FreeCone
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram

FAR = 1e4
_GAIN = 100.0  # how many times smaller the data must become
_ROUNDS, _STEPS = 4, 300

# The solver and the check both ask.
_known: weakref.WeakKeyDictionary[Any, Vector | None] = weakref.WeakKeyDictionary()


def moved(problem: Any, origin: Vector) -> Any:
    """The same program in x − origin, but for the constant in its objective."""
    P, moves = getattr(problem, "P", None), problem.A @ origin
    c = problem.c if P is None else problem.c + P @ origin
    if isinstance(problem, ConeProgram):
        return problem.replace(c=c, b=problem.b - moves)
    bounds = {"lower": problem.lower - origin, "upper": problem.upper - origin}
    bounds |= {"row_lower": problem.row_lower - moves, "row_upper": problem.row_upper - moves}
    return problem.replace(c=c, **bounds)


def far_origin(problem: PolyhedralProgram | ConeProgram) -> Vector | None:
    """A point from which the bounds and the gradient look far smaller than they do from zero.

    It is their least-squares fit, in the variables that have no cone and no bound near zero.
    """
    is_curved = getattr(problem, "P", None) is not None
    if isinstance(problem, ConeProgram):
        may_be_far = max(largest(problem.b), largest(problem.c) if is_curved else 0.0) >= FAR
    else:
        bounds = problem.lower, problem.upper, problem.row_lower, problem.row_upper
        may_be_far = _looks_far(*bounds, problem.c, is_curved)
    if may_be_far and problem not in _known:
        _known[problem] = _fitted_origin(problem)
    return _known[problem] if may_be_far else None


def _fitted_origin(problem: PolyhedralProgram | ConeProgram) -> Vector | None:
    P: Any = getattr(problem, "P", None)
    if isinstance(problem, ConeProgram):
        inputs, outputs = problem._sides()
        lower = np.where(inputs.entries_in(FreeCone), -np.inf, 0.0)
        apex = np.where(outputs.entries_in(FreeCone), np.inf, outputs.apex)
        bounds = lower, -lower, apex, apex
        misses = np.append(np.zeros(len(lower)), outputs.nearest(-outputs.apex) + outputs.apex)
    else:
        bounds = problem.lower, problem.upper, problem.row_lower, problem.row_upper
        misses = np.append(np.clip(0, *bounds[:2]), np.clip(0, *bounds[2:]))
    movable = np.minimum(abs(bounds[0]), abs(bounds[1])) > FAR / _GAIN
    if not movable.any():
        return None
    lower, upper = np.append(bounds[0], bounds[2]), np.append(bounds[1], bounds[3])
    scales, columns = balancing_scales(as_stored(problem.A)), len(movable)
    units, weights = scales[:columns], np.append(1 / scales[:columns], scales[columns:])
    lines = [scipy.sparse.eye_array(columns), scipy.sparse.csr_array(problem.A)]
    targets = np.where(abs(lower) < abs(upper), lower, upper)
    is_around_zero = (lower < 0) & (upper > 0) & np.isfinite(lower) & np.isfinite(upper)
    targets[is_around_zero] = np.inf  # no target
    if P is not None:
        lines.append(scipy.sparse.csr_array(P))
        sizes: Any = abs(lines[-1]) @ units
        weights = np.append(weights, 1 / np.where(sizes > 0, sizes, np.inf))
        targets, misses = np.append(targets, -problem.c), np.append(misses, problem.c)
    # A bound that zero keeps may be huge only to stand for none, so it must have company.
    reach = largest(weights * misses)
    if reach < FAR:
        return None
    kept = np.flatnonzero(abs(targets) * weights <= _GAIN * reach)
    matrix = scipy.sparse.vstack(lines, format="csr")[kept][:, movable]
    balanced = scipy.sparse.csr_array(matrix * weights[kept, np.newaxis] * units[movable])
    fit = _fit(balanced, weights[kept] * targets[kept])
    if fit is None:
        return None
    origin = np.zeros(columns)
    origin[movable] = units[movable] * fit
    return origin


def _fit(matrix: Any, targets: Vector) -> Vector | None:
    """A least-squares solution, if it leaves next to nothing of the targets."""
    size = left = float(np.linalg.norm(targets))
    if _GAIN * np.linalg.norm(targets[np.diff(matrix.indptr) == 0]) > size:
        return None
    fit, residual = np.zeros(matrix.shape[1]), targets
    for _ in range(_ROUNDS):
        fit += scipy.sparse.linalg.lsmr(matrix, residual, atol=1e-5, maxiter=_STEPS)[0]
        residual = targets - matrix @ fit
        before, left = left, float(np.linalg.norm(residual))
        if 10 * left > before:
            break
    return fit if _GAIN * left < size else None


@kernel
def _looks_far(
    lower: Vector, upper: Vector, row_lower: Vector, row_upper: Vector, c: Vector, is_curved: bool
) -> bool:
    """A quick test, which most programs fail."""
    size, can_move = 0.0, False
    for j in range(len(c)):
        size = max(size, lower[j], -upper[j], abs(c[j]) * is_curved)
        can_move |= min(abs(lower[j]), abs(upper[j])) > FAR / _GAIN
    for i in range(len(row_lower)):
        size = max(size, row_lower[i], -row_upper[i])
    return can_move and size >= FAR
