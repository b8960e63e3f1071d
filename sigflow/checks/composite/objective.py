"""The objective f(x) + g(x) + h(A x) at a point, and the size against which its error counts."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.checks.composite.terms import EPSILON, Term
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.differentiable import Logistic, SquaredHinge
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.smooth import Smooth

_RESOLUTION = 1e-8  # an objective that so slight a change of x could explain is as good as zero
_CANCELLATION = 1e-4  # the share of the objective's terms, by size, that counts towards its own


class Point(NamedTuple):
    """A primal and dual point, with what follows from it. `terms` are sums of magnitudes."""

    x: Vector
    y: Vector
    product: Vector  # the samples' predictions
    sample_slopes: Vector
    z: Vector  # A x
    z_terms: Vector
    nearest: Vector  # to z, in the domain of h
    slope: Vector  # Aᵀy − ∇f(x), which should be a slope of g
    priced_terms: Vector  # of Aᵀy
    objective: float
    size: float  # the objective's, with the floor
    floor: float  # which lets an optimum of zero be reached
    extent: float  # what the objective's curved parts would come to if nothing cancelled
    rounding: float  # of its kinked parts


class Objective:
    """The parts of a problem. Whatever it gives scales with the units of the data."""

    def __init__(self, f: Smooth, g: Nonlinearity, A: LinearMap, h: Nonlinearity) -> None:
        self.f, self.g, self.A, self.h = f, Term(g, A.columns), A, Term(h, A.rows)
        self.curvatures = f.coordinate_lipschitz()
        self.c = f.c if isinstance(f, Quadratic) else np.zeros(A.columns)
        self._offset = f.offset if isinstance(f, Quadratic) else 0.0
        self._costs = [_linear_costs(self.g) + np.abs(self.c), _linear_costs(self.h)]

    def at(self, x: Vector, y: Vector) -> Point:
        """The point, with x moved into the domain of g, and y into that of the conjugate of h."""
        f, g, h, A = self.f, self.g, self.h, self.A
        x, y = g.nearest(x), y[: A.rows]
        y = y.copy() if h.conjugate is None else -h.conjugate._admissible(-y)
        product = f.product(x)
        sample_slopes, gradient = self._slopes(x, product)
        (z, z_terms), (priced, priced_terms) = sums(A, x), sums(A, y, transposed=True)
        nearest, sizes = h.nearest(z), np.abs(x)
        values = f._value(x, product), g.function._value(x), h.function._value(nearest)
        objective = sum(values)

        curved, kinked = np.add(g.extents(sizes), h.extents(z_terms))
        curved += self.curvatures @ sizes**2
        terms = abs(values[0] - self._offset) + abs(values[1]) + abs(values[2])
        terms += float(self._costs[0] @ sizes + self._costs[1] @ np.abs(nearest))
        # A constant in the objective must not make the test easier.
        size = abs(objective - self._offset) + _CANCELLATION * terms
        if self._offset:
            size = min(size, abs(objective) + _RESOLUTION * terms)
        floor = float(_RESOLUTION**2 * curved + _RESOLUTION * kinked)
        primal = product, sample_slopes, z, z_terms, nearest
        return Point(
            x,
            y,
            *primal,
            priced - gradient,
            priced_terms,
            objective,
            float(size) + self._unit + floor,
            floor,
            float(curved),
            4 * EPSILON * float(kinked),
        )

    def _slopes(self, x: Vector, product: Vector) -> tuple[Vector, Vector]:
        """The slope of each sample's loss, and the gradient."""
        f = self.f
        if isinstance(f, Loss):
            slopes = f.function._slopes(product)
            return slopes, f.columns.times(slopes)
        gradient = np.empty(len(x))
        f.fill_gradient(x, product, gradient)
        return np.zeros(len(product)), gradient

    @cached_property
    def is_origin_feasible(self) -> bool:
        """If so the answer may be the origin, near which nothing is large or small."""
        origins = (each.nearest(np.zeros(each.size)) for each in (self.g, self.h))
        return not any(origin.any() for origin in origins)

    @cached_property
    def _unit(self) -> float:
        """An objective that counts as small wherever x is."""
        f, origin = self.f, np.zeros(self.f.size)
        functions = [term.function for term, _ in self.g.parts + self.h.parts]
        for function in [f.function, *functions] if isinstance(f, Loss) else functions:
            if isinstance(function, Logistic | SquaredHinge) and len(function.weight):
                return float(function.weight.mean())  # a margin has no units
        values = f._value(origin, np.zeros(f.columns.columns)) - self._offset
        if values or self.g.value_near_origin or self.h.value_near_origin:
            return 0.0
        if not self.is_origin_feasible:
            return 0.0
        gains = ratio(self._costs[0] ** 2, self.curvatures)
        known = np.concatenate([gains, self.curvatures, *self._costs])
        return _RESOLUTION * float(known[known > 0].min(initial=1.0))


def sums(A: LinearMap, vector: Vector, *, transposed: bool = False) -> tuple[Vector, Vector]:
    """A product, and the size of the terms that made each entry of it."""
    out, terms = np.zeros((2, A.columns if transposed else A.rows))
    if not A.rows:
        return out, terms
    if isinstance(A, StoredMatrix):
        (A.sum_terms_transposed if transposed else A.sum_terms)(vector, out, terms)
        return out, terms
    times = A.transposed_times if transposed else A.times
    out, signs = times(vector), np.random.default_rng(0).choice([-1.0, 1.0], len(vector))
    # A transform's rounding is spread over all its entries, and random signs cancel little.
    terms[:] = max(np.abs(each).max(initial=0.0) for each in (out, times(signs * vector)))
    return out, terms


def _linear_costs(function: Term) -> Vector:
    costs = np.zeros(function.size)
    for term, run in function.parts:
        if term.simple is not None:
            costs[run] = np.where(term.simple.l2 > 0, 0.0, np.abs(term.simple.cost))
    return costs
