"""Checks of the proofs that a polyhedron is empty, or that a cost falls for ever within it.

Both proofs need some sums to have a sign, which rounding can spoil. Such a leak is measured
against the terms of its own sum. So rescaling a row or column changes no verdict, and an accepted
proof is exact for a matrix whose entries differ from the user's by a relative 1e-9 at most.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.checks.polyhedral.region import Polyhedron
from sigflow.checks.polyhedral.sign_conditions import Leak, SignConditions, sharpened
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.linear import is_empty

_LEAK = 1e-9
_MARGIN = 1e-11  # of the terms that make it up: anything less may be rounding
_SAFETY = 1e-3  # the most of the margin that leaks may explain
_NOISE_LEVELS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5)
_MENDABLE = 1e-4


class _Verdict(NamedTuple):
    margin: float  # by how much the strict inequality holds, relative to its terms
    leak: Leak

    @property
    def proves(self) -> bool:
        return self.margin > _MARGIN and self.leak.relative <= min(_LEAK, _SAFETY * self.margin)

    @property
    def nearly_proves(self) -> bool:
        return self.margin > _MARGIN and self.leak.relative <= min(_MENDABLE, self.margin / 10)


def contradiction(region: Polyhedron) -> Vector | None:
    """Multipliers for crossed bounds, which make one side of the proof an empty set."""
    y = np.zeros(len(region.row_lower))
    if is_empty(region.lower, region.upper).any():
        return y
    crossed = is_empty(region.row_lower, region.row_upper)
    if crossed.any():
        y[np.argmax(crossed)] = 1.0
        return y
    return None


def infeasibility_certificate(region: Polyhedron, y: Vector) -> Vector | None:
    """y with the supremum of (Aᵀy)ᵀx over the bounds below the infimum of yᵀz over the rows'."""
    open_below, open_above = region.lower == -np.inf, region.upper == np.inf
    columns = SignConditions(region.A, True, region.column_units, open_below, open_above)

    def judge(y: Vector) -> _Verdict:
        sums, sizes = columns.sums(y)
        floor, floor_terms = _infimum(y, region.row_lower, region.row_upper)
        minus_ceiling, ceiling_terms = _infimum(-sums, region.lower, region.upper)
        margin = (floor + minus_ceiling) / max(floor_terms + ceiling_terms, 1e-300)
        return _Verdict(margin, columns.leak(sums, sizes))

    y = usable_multipliers(y, region.row_lower, region.row_upper)
    return _tidied_proof(y, region.row_units, judge, [columns])


def improving_ray(
    region: Polyhedron, c: Vector, P: StoredMatrix | None, direction: Vector
) -> Vector | None:
    """d with cᵀd < 0 and P d = 0, which no bound or row ever stops."""
    floored, capped = region.row_lower > -np.inf, region.row_upper < np.inf
    conditions = [SignConditions(region.A, False, region.row_units, floored, capped)]
    if P is not None:
        every = np.ones(len(c), bool)
        conditions.append(SignConditions(P, False, np.full(len(c), np.inf), every, every))

    def judge(ray: Vector) -> _Verdict:
        margin = -float(c @ ray) / max(float(np.abs(c) @ np.abs(ray)), 1e-300)
        if margin <= 0:
            return _Verdict(margin, Leak(np.inf, np.inf))
        leaks = [each.leak(*each.sums(ray)) for each in conditions]
        return _Verdict(margin, Leak(*map(max, zip(*leaks, strict=True))))

    stopped = np.where(direction > 0, region.upper < np.inf, region.lower > -np.inf)
    return _tidied_proof(np.where(stopped, 0.0, direction), region.column_units, judge, conditions)


def usable_multipliers(y: Vector, lower: Vector, upper: Vector) -> Vector:
    """A copy of y without the entries whose sign would lean on an infinite bound."""
    return np.where(np.where(y > 0, lower == -np.inf, upper == np.inf), 0.0, y)


def _tidied_proof(
    candidate: Vector,
    units: Vector,
    judge: Callable[[Vector], _Verdict],
    conditions: list[SignConditions],
) -> Vector | None:
    """The candidate with largest entry 1, if it is a proof as it is, without noise, or mended."""
    size = largest(candidate * units)
    if not 0 < size < np.inf:
        return None
    best = candidate = candidate / size
    best_verdict = verdict = judge(candidate)
    for level in _NOISE_LEVELS:
        is_hopeless = verdict.margin <= 0 or verdict.leak.balanced > 100 * _NOISE_LEVELS[-1]
        if verdict.proves or is_hopeless:
            break
        if level >= verdict.leak.balanced / 100:
            candidate = np.where(np.abs(candidate) * units < level, 0.0, candidate)
            verdict = judge(candidate)
            if verdict.proves or verdict.leak.relative < best_verdict.leak.relative:
                best, best_verdict = candidate, verdict
    if best_verdict.nearly_proves and not best_verdict.proves:
        best = sharpened(best, conditions, best_verdict.leak.relative)
        best_verdict = judge(best)
    return best / largest(best) if best_verdict.proves else None


@kernel
def _infimum(weights: Vector, lower: Vector, upper: Vector) -> tuple[float, float]:
    """The least weightsᵀz over the finite bounds, and the summed size of its terms."""
    total = terms = 0.0
    for i in range(len(weights)):
        bound = lower[i] if weights[i] > 0 else upper[i]
        if abs(bound) < np.inf:
            total += weights[i] * bound
            terms += abs(weights[i] * bound)
    return total, terms
