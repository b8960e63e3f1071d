"""Checks of the proofs that f(x) + g(x) + h(A x) has no feasible point, or falls for ever."""

from functools import cached_property

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.linalg.maps import StoredMatrix
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import BoxConjugate, Conjugate
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.piecewise import Piecewise, piecewise
from sigflow.nonlinearities.sets import ConvexSet
from sigflow.nonlinearities.smooth import Smooth
from sigflow.problems import certificates
from sigflow.problems.polyhedron import Polyhedron

_LEAK = 1e-10  # of a sum's terms: how far it may be from where a support function is finite
_MARGIN = 1e-7  # of the terms that make it up


class SeparationJudge:
    """Accepts y if the supremum of (Aᵀy)ᵀx on g's domain is below the infimum of yᵀz on h's."""

    def __init__(self, g: Nonlinearity, A: StoredMatrix, h: Nonlinearity) -> None:
        self._g, self._A, self._h = g, A, h
        self._boxes = Polyhedron(A.array, *g.enclosure(A.columns), *h.enclosure(A.rows))

    def proof(self, y: Vector) -> Vector | None:
        if (proof := certificates.infeasibility_certificate(self._boxes, y)) is not None:
            return proof
        has_set = isinstance(self._g, ConvexSet) or isinstance(self._h, ConvexSet)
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
    return function if isinstance(function, ConvexSet) else BoxConjugate(lower, upper), extent


class RayJudge:
    """Accepts a direction along which a linear cost falls while every curved term stands still."""

    def __init__(self, f: Smooth, g: Nonlinearity, A: StoredMatrix, h: Nonlinearity) -> None:
        self._f, self._A = f, A
        self._g, self._h = _far_away(g, A.columns), _far_away(h, A.rows)
        self._cost = self._g.cost + (f.c if isinstance(f, Quadratic) else 0.0)
        if A.rows:
            self._cost += A.transposed_times(np.ascontiguousarray(self._h.cost))
        is_open = np.isinf(self._g.lower).any() or np.isinf(self._g.upper).any()
        self._is_possible = isinstance(f, Loss | Quadratic) and is_open and self._cost.any()

    @cached_property
    def _region(self) -> Polyhedron:
        g, h, samples = self._g, self._h, self._f.columns.array.T
        rows = scipy.sparse.vstack([*map(scipy.sparse.csr_array, (self._A.array, samples))], "csr")
        row_lower, row_upper = (
            np.append(np.where(h.l1 > 0, 0.0, bound), np.zeros(samples.shape[0]))
            for bound in (h.lower, h.upper)
        )
        return Polyhedron(rows, g.lower, g.upper, row_lower, row_upper)

    def proof(self, direction: Vector) -> Vector | None:
        if not self._is_possible:
            return None
        cost = self._cost + self._g.l1 * np.sign(direction)
        Q = self._f.Q if isinstance(self._f, Quadratic) else None
        return certificates.improving_ray(self._region, cost, Q, direction)


def _far_away(function: Nonlinearity, size: int) -> Piecewise:
    """A function as a ray sees it. Entries that are curved, or not understood, may not move."""
    simple = piecewise(function, size) or Piecewise(*np.zeros((5, size)))
    lower, upper = (np.where(simple.l2 > 0, 0.0, bound) for bound in (simple.lower, simple.upper))
    return simple._replace(lower=lower, upper=upper)
