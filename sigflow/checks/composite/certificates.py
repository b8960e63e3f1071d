"""Checks of the proofs that f(x) + g(x) + h(A x) has no feasible point, or falls for ever."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.checks.polyhedral import certificates
from sigflow.checks.polyhedral.region import Polyhedron
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import AbsConjugate, BoxConjugate, Conjugate
from sigflow.nonlinearities.differentiable import Huber
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.penalties import L2Norm, LogBarrier
from sigflow.nonlinearities.piecewise import conjugate_of, piecewise
from sigflow.nonlinearities.sets import ConvexSet, HalfSpace, Hyperplane
from sigflow.nonlinearities.smooth import Smooth
from sigflow.nonlinearities.stack import Stack

_LEAK = 1e-10  # of a sum's terms: how far it may be from where a support function is finite
_FAR = 1e100
_MARGIN = 1e-7  # of the terms that make it up


class SeparationJudge:
    """Accepts y if the supremum of (Aᵀy)ᵀx on g's domain is below the infimum of yᵀz on h's."""

    def __init__(self, g: Nonlinearity, A: StoredMatrix, h: Nonlinearity) -> None:
        self._g, self._A, self._h = g, A, h
        self._boxes = Polyhedron(A.array, *g.enclosure(A.columns), *h.enclosure(A.rows))

    def proof(self, y: Vector) -> Vector | None:
        if (proof := certificates.infeasibility_certificate(self._boxes, y)) is not None:
            return proof
        has_set = _has_set(self._g) or _has_set(self._h)
        return self._proof_for_sets(y) if has_set and 0 < largest(y) < np.inf else None

    def _proof_for_sets(self, y: Vector) -> Vector | None:
        boxes = self._boxes
        of_g, x_extent = _support(self._g, boxes.lower, boxes.upper)
        of_h, z_extent = _support(self._h, boxes.row_lower, boxes.row_upper)
        y = -of_h._admissible(-y / largest(y))
        sums, sizes = np.empty((2, self._A.columns))
        self._A.sum_terms_transposed(y, sums, sizes)
        admissible = of_g._admissible(sums)
        if largest(sums - admissible) > _LEAK * largest(sizes):
            return None
        ceiling, floor = of_g._conjugate(admissible), -of_h._conjugate(-y)
        terms = abs(ceiling) + abs(floor) + sizes @ x_extent + np.abs(y) @ z_extent
        return y / largest(y) if floor - ceiling > _MARGIN * terms else None


def _support(function: Nonlinearity, lower: Vector, upper: Vector) -> tuple[Conjugate, Vector]:
    """The support function of the domain or a box around it, and the size of its finite bounds."""
    bounds = np.abs([lower, upper])
    extent = np.where(np.isinf(bounds), 0.0, bounds).max(axis=0)
    if isinstance(function, Stack) and _has_set(function):
        return _StackSupport(function, lower, upper), extent
    return function if isinstance(function, ConvexSet) else BoxConjugate(lower, upper), extent


def _has_set(function: Nonlinearity) -> bool:
    if isinstance(function, Stack):
        return any(map(_has_set, function.parts))
    return isinstance(function, ConvexSet)


class _StackSupport(Conjugate):
    def __init__(self, stack: Stack, lower: Vector, upper: Vector) -> None:
        runs = [(part, slice(start, stop)) for part, start, stop in stack.runs()]
        self._parts = [(_support(part, lower[run], upper[run])[0], run) for part, run in runs]

    def _conjugate(self, slope: Vector) -> float:
        return sum(part._conjugate(slope[run]) for part, run in self._parts)

    def _admissible(self, slope: Vector) -> Vector:
        return np.concatenate([part._admissible(slope[run]) for part, run in self._parts])


class RayJudge:
    """Accepts a direction along which the objective falls for ever, at a linear rate."""

    def __init__(self, f: Smooth, g: Nonlinearity, A: StoredMatrix, h: Nonlinearity) -> None:
        self._f, self._A = f, A
        self._g, self._h = _FarAway(g, A.columns), _FarAway(h, A.rows)
        self._c = f.c if isinstance(f, Quadratic) else np.zeros(A.columns)
        is_open = np.isinf(self._g.lower).any() or np.isinf(self._g.upper).any()
        has_cost = self._c.any() or self._g.cost.any() or self._h.cost.any()
        self._is_possible = isinstance(f, Loss | Quadratic) and is_open and has_cost

    @cached_property
    def _region(self) -> Polyhedron:
        """The directions that no constraint stops, and in which no sample's prediction moves."""
        g, h, A = self._g, self._h, scipy.sparse.csr_array(self._A.array)
        samples = self._f.columns.array.T
        blocks: list[tuple[Any, Any, Any]] = [(A, h.lower, h.upper), (samples, 0.0, 0.0)]
        blocks += [(g.normals, g.least_height, 0.0), (h.normals @ A, h.least_height, 0.0)]
        rows = scipy.sparse.vstack([scipy.sparse.csr_array(each[0]) for each in blocks], "csr")
        row_lower, row_upper = (
            np.concatenate([np.broadcast_to(each[side], each[0].shape[0]) for each in blocks])
            for side in (1, 2)
        )
        return Polyhedron(rows, g.lower, g.upper, row_lower, row_upper)

    def _slope(self, ray: Vector) -> Vector:
        slope = self._c + self._g.slope(ray)
        if self._A.rows:
            slope += self._A.transposed_times(self._h.slope(self._A.times(ray)))
        return slope

    def proof(self, direction: Vector) -> Vector | None:
        if not (self._is_possible and 0 < largest(direction) < np.inf):
            return None
        Q, slope = self._f.Q if isinstance(self._f, Quadratic) else None, self._slope(direction)
        ray = certificates.improving_ray(self._region, slope, Q, direction)
        if ray is None:
            return None
        slope = self._slope(ray)  # tidying may have turned it
        return ray if slope @ ray < -_LEAK * (np.abs(slope) @ np.abs(ray)) else None


class _FarAway:
    """A function as a ray sees it. Entries that are curved, or not understood, may not move."""

    def __init__(self, function: Nonlinearity, size: int) -> None:
        self.lower, self.upper = np.full(size, -np.inf), np.full(size, np.inf)
        self.cost, self.normals, self.least_height = np.zeros(size), np.zeros((0, size)), 0.0
        self._norm = None
        if isinstance(function, Hyperplane | HalfSpace):
            self.normals = function.normal[np.newaxis]
            self.least_height = 0.0 if isinstance(function, Hyperplane) else -np.inf
        elif isinstance(function, Huber | L2Norm):
            self._norm = conjugate_of(function)
        elif isinstance(function, LogBarrier):
            self.lower = np.zeros(size)
        elif (simple := piecewise(function, size)) is not None:
            self._norm = AbsConjugate(simple.l1, np.zeros(size))
            self.lower, self.upper, self.cost = (
                np.where(simple.l2 > 0, 0.0, each)
                for each in (simple.lower, simple.upper, simple.cost)
            )
        else:
            self.lower = self.upper = np.zeros(size)

    def slope(self, ray: Vector) -> Vector:
        """The function's slope far along a ray that it allows."""
        if self._norm is None:
            return self.cost
        return self.cost + self._norm._admissible(_FAR / (largest(ray) or 1.0) * ray)
