"""Checks of the proofs that a conic region is empty, or that a cost falls for ever within it.

Both proofs need some sums to lie in a cone, which rounding can spoil. Such a leak is measured
against the terms of that cone's sums. A curved cone lets a feasible problem have near-proofs
whose leak is the square of their margin, so the leak must be tiny beside the margin too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.checks.conic.region import ConicRegion
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.cones.product import ConeProduct

_LEAK = 1e-11
_MARGIN = 1e-9  # of the terms that make it up: anything less may be rounding
_SAFETY = 1e-4  # the most of the margin that leaks may explain
_NOISE_LEVELS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5)


class _Verdict(NamedTuple):
    margin: float  # by how much the strict inequality holds, relative to its terms
    leak: float = np.inf  # the worst distance from a cone, relative to that cone's terms
    spill: float = np.inf  # the same, in balanced units

    @property
    def proves(self) -> bool:
        return self.margin > _MARGIN and self.leak <= min(_LEAK, _SAFETY * self.margin)


def infeasibility_certificate(region: ConicRegion, y: Vector) -> Vector | None:
    """y in the dual of the rows' cones, with bᵀy > 0 and −Aᵀy in the dual of x's cones."""

    def judge(y: Vector) -> _Verdict:
        peaks = region.row_cones.peaks(y)
        margin = _margin(region.b, y, peaks)
        if not margin > _MARGIN:
            return _Verdict(margin)
        sums, sizes = np.empty((2, region.A.columns))
        region.A.sum_terms_transposed(peaks, sums, sizes)
        excess = region.cones.nearest(region.A.transposed_times(y))
        return _Verdict(margin, *_leaks(excess, region.cones.peaks(sizes), region.column_units))

    if not region.b @ y > 0:
        return None
    return _tidied_proof(
        region.row_cones.nearest_dual(y), region.row_cones, region.row_units, judge
    )


def improving_ray(
    region: ConicRegion, c: Vector, P: StoredMatrix | None, direction: Vector
) -> Vector | None:
    """d in x's cones, with cᵀd < 0, P d = 0 and A d in the rows' cones."""

    def judge(ray: Vector) -> _Verdict:
        peaks = region.cones.peaks(ray)
        margin = _margin(-c, ray, peaks)
        if not margin > _MARGIN:
            return _Verdict(margin)
        moved = region.A.times(ray)
        excess = moved - region.row_cones.nearest(moved)
        sizes = region.row_cones.peaks(_terms(region.A, peaks))
        leak, spill = _leaks(excess, sizes, region.row_units)
        if P is not None:
            leak = max(leak, _leaks(P.times(ray), _terms(P, peaks), region.column_units)[0])
        return _Verdict(margin, leak, spill)

    if not c @ direction < 0:
        return None
    return _tidied_proof(region.cones.nearest(direction), region.cones, region.column_units, judge)


def _tidied_proof(
    candidate: Vector, cones: ConeProduct, units: Vector, judge: Callable[[Vector], _Verdict]
) -> Vector | None:
    """The candidate with largest entry 1, if it is a proof as it stands or without faint cones."""
    loudness = cones.peaks(candidate * units)
    size = largest(loudness)
    if not 0 < size < np.inf:
        return None
    candidate = candidate / size
    verdict = judge(candidate)
    for level in _NOISE_LEVELS:
        if verdict.proves or verdict.spill > 100 * _NOISE_LEVELS[-1]:
            break
        faint = (loudness < level * size) & (candidate != 0)
        if level >= verdict.spill / 100 and faint.any():
            candidate[faint] = 0.0
            verdict = judge(candidate)
    return candidate / largest(candidate) if verdict.proves else None


def _margin(weights: Vector, candidate: Vector, peaks: Vector) -> float:
    return float(weights @ candidate) / max(float(np.abs(weights) @ peaks), 1e-300)


def _terms(matrix: StoredMatrix, x: Vector) -> Vector:
    sums, sizes = np.empty((2, matrix.rows))
    matrix.sum_terms(x, sums, sizes)
    return sizes


def _leaks(excess: Vector, sizes: Vector, units: Vector) -> tuple[float, float]:
    return largest(excess / np.maximum(sizes, 1e-300)), largest(excess / units)
