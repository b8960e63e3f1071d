"""Checks of the proofs that a conic region is empty, or that a cost falls for ever within it.

Both proofs need some sums to lie in a cone, which rounding can spoil. Such a leak is measured
against the terms of that cone's sums, in balanced units.

A curved cone allows near-proofs that are false. With u² ≤ t and u ≥ 1e6, a tangent to the parabola
is within 1e-12 of a proof of infeasibility, and only t = 1e12 refutes it. The mark of such a
near-proof is that it rests on something as small as the square root of its leak: its margin, one
entry of a cone, or a multiplier of a huge right side. Each of these is refused.
Exponential and power cones allow far closer ones, and are held to the rule in `entrywise`.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg

from sigflow._jit import Vector
from sigflow.checks.conic.entrywise import entrywise_leak
from sigflow.checks.conic.region import ConicRegion
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.cones.product import ConeProduct

_LEAK = 1e-11
_LEAST_LEAK = 1e-16  # a smaller one cannot be seen
_MARGIN = 1e-9  # of the terms that make it up: anything less may be rounding
_SAFETY = 1e-4  # the most of the margin that leaks may explain
_MENDABLE, _MENDING_STEPS = 1e-4, 50
_NOISE_LEVELS = (1e-13, 1e-11, 1e-9, 1e-7, 1e-5)


class _Verdict(NamedTuple):
    margin: float  # by how much the strict inequality holds, relative to its terms
    leak: float = np.inf  # the worst distance from a cone, relative to that cone's terms
    spill: float = np.inf  # the same, in balanced units

    @property
    def proves(self) -> bool:
        return self.margin > _MARGIN and self.leak <= min(_LEAK, _SAFETY * self.margin)


class _Side(NamedTuple):
    """The cones of x or of the rows, or their duals, and what brings a vector to balanced units."""

    cones: ConeProduct
    is_dual: bool
    weights: Vector
    alphas: Vector  # zero but in the cones whose entries are each on their own scale

    def nearest(self, z: Vector) -> Vector:
        return self.cones.nearest_dual(z) if self.is_dual else self.cones.nearest(z)

    def excess(self, z: Vector) -> Vector:
        return self.cones.nearest(-z) if self.is_dual else z - self.cones.nearest(z)

    def peaks(self, z: Vector) -> Vector:
        """For each entry, the largest of its cone, in that entry's own units."""
        peaks = self.cones.peaks(z * self.weights) / self.weights
        return np.where(self.alphas > 0, np.abs(z), peaks)

    def leak(self, z: Vector, excess: Vector, terms: Vector) -> float:
        """The worst distance of z from a cone, relative to that cone's terms."""
        apart = self.alphas > 0
        leak = _share(np.where(apart, 0.0, excess), self.peaks(terms))
        if leak > _LEAK or not apart.any():
            return leak
        alphas = self.alphas[apart][::3]
        return max(leak, entrywise_leak(alphas, z[apart], terms[apart], is_dual=self.is_dual))

    def faintness(self, z: Vector, leak: float) -> float:
        """The largest share of its cone's peak that an entry has, among those which the leak
        could explain. Cones in which z lies too deep for the leak to matter are passed over."""
        peaks = self.peaks(z)
        shares = np.abs(z) / np.maximum(peaks, 1e-300)
        shares[shares > 10 * math.sqrt(leak)] = 0.0
        if largest(shares) <= _LEAK:
            return 0.0
        is_shallow = self.cones.peaks(self.excess(z - 1e3 * leak * peaks * self.cones.interior()))
        return largest(shares[is_shallow > 0])


def infeasibility_certificate(region: ConicRegion, y: Vector) -> Vector | None:
    """y in the dual of the rows' cones, with bᵀy > 0 and −Aᵀy in the dual of x's cones."""
    if not region.b @ y > 0:
        return None
    rows = _Side(region.row_cones, True, region.row_units, region.row_alphas)
    columns = _Side(region.cones, True, 1 / region.column_units, region.alphas)

    def judge(y: Vector) -> _Verdict:
        return _verdict(y, rows, region.b, columns, region.A.sum_terms_transposed, -1.0)

    def mend(y: Vector) -> Vector:
        return _mended(y, columns, region.A.sum_terms_transposed, region.A.times, -1.0)

    return _tidied_proof(y, rows, judge, mend)


def improving_ray(
    region: ConicRegion, c: Vector, P: StoredMatrix | None, direction: Vector
) -> Vector | None:
    """d in x's cones, with cᵀd < 0, P d = 0 and A d in the rows' cones."""
    if not c @ direction < 0:
        return None
    columns = _Side(region.cones, False, region.column_units, region.alphas)
    rows = _Side(region.row_cones, False, 1 / region.row_units, region.row_alphas)

    def judge(ray: Vector) -> _Verdict:
        verdict = _verdict(ray, columns, -c, rows, region.A.sum_terms, 1.0)
        if P is None or verdict.leak == np.inf:
            return verdict
        bend, terms = np.empty((2, len(ray)))
        P.sum_terms(columns.peaks(ray), bend, terms)
        return verdict._replace(leak=max(verdict.leak, _share(P.times(ray), terms)))

    def mend(ray: Vector) -> Vector:
        return _mended(ray, rows, region.A.sum_terms, region.A.transposed_times, 1.0)

    return _tidied_proof(direction, columns, judge, mend)


def _verdict(
    proof: Vector,
    side: _Side,
    gains: Vector,
    other: _Side,
    sum_terms: Callable[[Vector, Vector, Vector], None],
    sign: float,
) -> _Verdict:
    """Whether gainsᵀproof > 0, and `sign` times its sums lie in the other side's cones."""
    peaks = side.peaks(proof)
    worth = max(float(np.abs(gains) @ peaks), 1e-300)
    margin = float(gains @ proof) / worth
    if not margin > _MARGIN:
        return _Verdict(margin)
    sums, terms, unused = np.empty((3, len(other.weights)))
    sum_terms(proof, sums, unused)
    sum_terms(peaks, unused, terms)
    excess = other.excess(sign * sums)
    leak = max(other.leak(sign * sums, excess, terms), _LEAST_LEAK)
    if leak <= _LEAK:
        leak = max(leak, side.leak(proof, side.excess(proof), peaks))
    if leak <= _LEAK:
        faint = max(side.faintness(proof, leak), other.faintness(sign * sums, leak))
        # What the largest multiplier would be worth if it met the largest gain.
        most = largest(proof * side.weights) * largest((gains / side.weights)[peaks > 0])
        is_delicate = leak * (most / worth) ** 2 > 1e-2 * margin
        leak = max(leak, faint, float(is_delicate))
    return _Verdict(margin, leak, largest(excess * other.weights))


def _mended(
    proof: Vector,
    other: _Side,
    sum_terms: Callable[[Vector, Vector, Vector], None],
    transposed_times: Callable[[Vector], Vector],
    sign: float,
) -> Vector:
    """The proof with the least relative changes that stop its leaks. Its zeros stay."""
    sums, terms, unused = np.empty((3, len(other.weights)))
    sum_terms(proof, sums, terms)
    excess = other.excess(sign * sums)  # of the sums themselves, as a dual side turns it back
    weights: Vector = ((excess != 0) | (sums == 0)) / np.where(terms > 0, terms, np.inf)

    def change(shares: Vector) -> Vector:
        sum_terms(proof * shares, sums, unused)
        return np.asarray(weights * sums)

    shape, back = (len(sums), len(proof)), lambda each: proof * transposed_times(weights * each)
    changes = scipy.sparse.linalg.LinearOperator(shape, matvec=change, rmatvec=back, dtype=float)
    shares: Vector = scipy.sparse.linalg.lsmr(
        changes, weights * excess, atol=1e-10, btol=1e-10, maxiter=_MENDING_STEPS
    )[0]
    mended: Vector = proof * (1 - shares)
    return mended


def _tidied_proof(
    candidate: Vector,
    side: _Side,
    judge: Callable[[Vector], _Verdict],
    mend: Callable[[Vector], Vector],
) -> Vector | None:
    """The candidate with largest entry 1, if it is a proof as it stands or without its noise."""
    candidate = side.nearest(candidate)
    size = largest(candidate * side.weights)
    if not 0 < size < np.inf:
        return None
    candidate = candidate / size
    verdict = last = judge(candidate)
    if verdict.proves:
        return candidate / largest(candidate)
    if verdict.spill > 100 * _NOISE_LEVELS[-1]:
        return None
    by_entry = np.abs(candidate) * side.weights
    by_cone, cleared = side.cones.peaks(by_entry), {np.count_nonzero(by_entry == 0)}
    for loudness in (by_cone, by_entry):
        for level in _NOISE_LEVELS:
            is_noise = loudness < level
            count = np.count_nonzero(is_noise)
            if level >= verdict.spill / 100 and count not in cleared:
                cleared.add(count)
                tidied = np.where(is_noise, 0.0, candidate)
                if (last := judge(tidied)).proves:
                    return tidied / largest(tidied)
    # On a curved cone noise fades only as the root of the leak, and others make up for it.
    if last.leak < _MENDABLE and last is not verdict and judge(tidied := mend(tidied)).proves:
        return tidied / largest(tidied)
    return None


def _share(excess: Vector, sizes: Vector) -> float:
    return largest(excess / np.maximum(sizes, 1e-300))
