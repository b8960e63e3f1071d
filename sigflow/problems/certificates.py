"""Checks of the proofs that a polyhedron is empty, or that a cost falls for ever within it.

Both proofs need some sums to have a sign, which rounding can spoil. Such a leak is measured
against the terms of its own sum. So rescaling a row or column changes no verdict, and an accepted
proof is exact for a matrix whose entries differ from the user's by a relative 1e-9 at most.
A long proof has entries so small that they have few digits, so that becomes 1e-5 if every leak is
also under 1e-10 of the proof's largest entry.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Vector, kernel
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.linear import is_empty
from sigflow.problems.polyhedron import Polyhedron

_LEAK = 1e-9
_LONG, _SLIGHT, _SLIGHT_LEAK = 200, 1e-10, 1e-5
_MARGIN = 1e-11  # of the terms that make it up: anything less may be rounding
_SAFETY = 1e-3  # the most of the margin that leaks may explain
_NOISE_LEVELS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5)


class _Verdict(NamedTuple):
    margin: float  # by how much the strict inequality holds, relative to its terms
    leak: float  # the worst wrong-signed sum, relative to its own terms
    spill: float  # the worst wrong-signed sum, in balanced units

    def proves(self, length: int) -> bool:
        allowed = _SLIGHT_LEAK if length >= _LONG and self.spill <= _SLIGHT else _LEAK
        return self.margin > _MARGIN and self.leak <= min(allowed, _SAFETY * self.margin)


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

    def judge(y: Vector) -> _Verdict:
        sums, sizes = np.empty((2, region.A.columns))
        region.A.sum_terms_transposed(y, sums, sizes)
        floor, floor_terms = _infimum(y, region.row_lower, region.row_upper)
        minus_ceiling, ceiling_terms = _infimum(-sums, region.lower, region.upper)
        margin = (floor + minus_ceiling) / max(floor_terms + ceiling_terms, 1e-300)
        open_below, open_above = region.lower == -np.inf, region.upper == np.inf
        return _Verdict(margin, *_leaks(sums, sizes, region.column_units, open_below, open_above))

    y = usable_multipliers(y, region.row_lower, region.row_upper)
    return _tidied_proof(y, region.row_units, judge)


def improving_ray(
    region: Polyhedron, c: Vector, P: StoredMatrix | None, direction: Vector
) -> Vector | None:
    """d with cᵀd < 0 and P d = 0, which no bound or row ever stops."""

    def judge(ray: Vector) -> _Verdict:
        margin = -float(c @ ray) / max(float(np.abs(c) @ np.abs(ray)), 1e-300)
        if margin <= 0:
            return _Verdict(margin, np.inf, np.inf)
        sums, sizes = np.empty((2, region.A.rows))
        region.A.sum_terms(ray, sums, sizes)
        floored, capped = region.row_lower > -np.inf, region.row_upper < np.inf
        leak, spill = _leaks(sums, sizes, region.row_units, floored, capped)
        if P is not None:
            sums, sizes = np.empty((2, len(ray)))
            P.sum_terms(ray, sums, sizes)
            every = np.ones(len(ray), bool)
            if (bend := _leaks(sums, sizes, region.column_units, every, every)[0]) > _LEAK:
                return _Verdict(margin, np.inf, spill)
            leak = max(leak, bend)
        return _Verdict(margin, leak, spill)

    stopped = np.where(direction > 0, region.upper < np.inf, region.lower > -np.inf)
    return _tidied_proof(np.where(stopped, 0.0, direction), region.column_units, judge)


def usable_multipliers(y: Vector, lower: Vector, upper: Vector) -> Vector:
    """A copy of y without the entries whose sign would lean on an infinite bound."""
    return np.where(np.where(y > 0, lower == -np.inf, upper == np.inf), 0.0, y)


def _tidied_proof(
    candidate: Vector, units: Vector, judge: Callable[[Vector], _Verdict]
) -> Vector | None:
    """The candidate with largest entry 1, if it is a proof as it stands or without its noise."""
    size = largest(candidate * units)
    if not 0 < size < np.inf:
        return None
    candidate = candidate / size
    verdict = judge(candidate)
    for level in _NOISE_LEVELS:
        if verdict.proves(np.count_nonzero(candidate)):
            break
        if verdict.margin <= 0 or verdict.spill > 100 * _NOISE_LEVELS[-1]:
            break
        if level >= verdict.spill / 100:
            candidate = np.where(np.abs(candidate) * units < level, 0.0, candidate)
            verdict = judge(candidate)
    return candidate / largest(candidate) if verdict.proves(np.count_nonzero(candidate)) else None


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


@kernel
def _leaks(
    sums: Vector, sizes: Vector, units: Vector, not_negative: Flags, not_positive: Flags
) -> tuple[float, float]:
    leak = spill = 0.0
    for i in range(len(sums)):
        if (sums[i] < 0 and not_negative[i]) or (sums[i] > 0 and not_positive[i]):
            leak = max(leak, abs(sums[i]) / sizes[i])
            spill = max(spill, abs(sums[i]) / units[i])
    return leak, spill
