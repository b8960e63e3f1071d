"""One function of an objective, as a check sees it: by its prox, and its conjugate if known."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import Differentiable
from sigflow.nonlinearities.linear import Abs
from sigflow.nonlinearities.modulus import Modulus
from sigflow.nonlinearities.penalties import ElasticNet, L2Norm
from sigflow.nonlinearities.piecewise import conjugate_of, piecewise
from sigflow.nonlinearities.stack import Stack

EPSILON = float(np.finfo(float).eps)
_PROJECTION_STEP = 1e-100  # so short a prox only moves a point into the domain
_REACHES = (1.0, 1e4, 1e8, 1e12, 1e16)  # of the proxes that stand in for a conjugate
_LEAST_TERMS = 1e-50


class Miss(NamedTuple):
    """How far a slope is from being one of a function's slopes at a point, and the likely cost."""

    residual: float
    gap: float


class Slopes(NamedTuple):
    """Slopes, and how well they are known: to `precision` times the `terms` that were summed."""

    values: Vector
    terms: Vector
    precision: float

    def scaled(self, factor: float) -> "Slopes":
        return self._replace(values=factor * self.values)

    def part(self, run: slice) -> "Slopes":
        return Slopes(self.values[run], self.terms[run], self.precision)


class Young(NamedTuple):
    """f(z) + f*(s) − sᵀz for the nearest s at which f* is finite, and where that moved a slope."""

    gap: float
    admissible: Vector
    moved: Flags


class Term:
    """A `sized` nonlinearity."""

    def __init__(self, function: Nonlinearity, size: int) -> None:
        self.function, self.conjugate, self.size = function, conjugate_of(function), size
        self.simple = piecewise(function, size)
        self._lengths = None if function.separable else function.groups(size)
        runs = function.runs() if isinstance(function, Stack) else ()
        self._parts = [(Term(part, stop - start), slice(start, stop)) for part, start, stop in runs]

    @property
    def parts(self) -> list[tuple["Term", slice]]:
        """The functions that stand side by side in this one, each with its entries."""
        return self._parts or [(self, slice(0, self.size))]

    def prox(self, point: Vector, steps: Vector) -> Vector:
        out = np.empty_like(point)
        self.function.prox(point, steps, out)
        return out

    def nearest(self, point: Vector) -> Vector:
        if self.simple is not None:
            return np.minimum(np.maximum(point, self.simple.lower), self.simple.upper)
        return self.prox(point, np.full(len(point), _PROJECTION_STEP))

    def levelled(self, values: Vector) -> Vector:
        """The values, raised to the largest of each group that the prox couples."""
        if self._lengths is None or not len(values):
            return values
        starts = np.cumsum(self._lengths) - self._lengths
        return np.repeat(np.maximum.reduceat(values, starts), self._lengths)

    def stiffness(self, z: Vector, curvatures: Vector, size: float) -> Vector:
        """The curvatures, or where there is none, that which makes z's size cost `size`."""
        if curvatures.all():
            return curvatures
        return np.where(curvatures > 0, curvatures, size / (largest(z) ** 2 or 1.0))

    def miss(self, z: Vector, slope: Vector, stiffness: Vector, size: float, terms: Vector) -> Miss:
        """Judge a slope by one prox. `terms` is the size of what was summed to make the slope."""
        if not self.size:
            return Miss(0.0, 0.0)
        steps = 1 / (stiffness := self.stiffness(z, stiffness, size))
        moved = self.prox(z + slope * steps, steps)
        error = stiffness * (move := z - moved)
        young = self.function._value(z) - self.function._value(moved) - (slope + error) @ move
        residual = largest(error / (np.sqrt(stiffness * size) + terms))
        return Miss(residual, abs(float(young)) + float(np.abs(error) @ np.abs(z)))

    def extents(self, sizes: Vector) -> tuple[float, float]:
        """How large the function could be on arguments of these sizes, if nothing cancelled.

        The first number is for its curved parts, and the second for its kinked ones.
        """
        curved = kinked = 0.0
        for term, run in self.parts:
            if isinstance(function := term.function, Differentiable):
                curved += float(function.curvature_bound() @ sizes[run] ** 2)
            elif isinstance(function, Abs | ElasticNet | L2Norm | Modulus):
                kinked += function._value(sizes[run])
            elif term.conjugate is None:
                kinked += abs(term.value_near_origin)
        return curved, kinked

    @cached_property
    def value_near_origin(self) -> float:
        value = self.function._value(self.nearest(np.zeros(self.size)))
        return value if np.isfinite(value) else 0.0

    def shrinkage(self, slope: Vector) -> float:
        """The largest factor up to 1 that makes the slope admissible, as far as a factor can."""
        known = [(term.conjugate, run) for term, run in self.parts if term.conjugate]
        return min((each._shrinkage(slope[run]) for each, run in known), default=1.0)

    def snapped(self, z: Vector, slopes: Slopes) -> Slopes:
        """With each slope made one of the function's own at z, if it is so up to rounding.

        A tiny weight or a far bound would magnify that rounding into a gap.
        """
        values = slopes.values.copy()
        for term, run in self.parts:
            if term.simple is not None:
                own = term.simple.nearest_slope(z[run], values[run])
                is_own = np.abs(own - values[run]) <= slopes.precision * slopes.terms[run]
                np.copyto(values[run], own, where=is_own)
        return slopes._replace(values=values)

    def young(self, z: Vector, slopes: Slopes, size: float) -> Young:
        """The function's share of a duality gap, for an objective of about this size."""
        if self._parts:
            gaps, pieces, flags = zip(
                *(term.young(z[run], slopes.part(run), size) for term, run in self._parts),
                strict=True,
            )
            return Young(sum(gaps), np.concatenate(pieces), np.concatenate(flags))
        if self.conjugate is None:
            return self._young_by_prox(z, slopes, size, _REACHES)
        admissible = self.conjugate._admissible(slopes.values)
        gap = self.function._value(z) + self.conjugate._conjugate(admissible) - admissible @ z
        moved = ~(
            np.abs(admissible - slopes.values) <= slopes.precision * self.levelled(slopes.terms)
        )
        exact = Young(abs(float(gap)), admissible, moved)
        if self.simple is not None or isinstance(self.function, Differentiable):
            return exact
        near = self._young_by_prox(z, slopes, size, _REACHES[:1])  # as `snapped` does for others
        return exact if near.moved.any() or (exact.gap <= near.gap and not moved.any()) else near

    def _young_by_prox(
        self, z: Vector, slopes: Slopes, size: float, reaches: tuple[float, ...]
    ) -> Young:
        """If p = prox(z + t s), then σ = s + (z − p)/t is a slope at p, and f*(σ) = σᵀp − f(p).

        As the step t grows, σ tends to the nearest admissible slope.
        """
        terms = self.levelled(np.maximum(slopes.terms, _LEAST_TERMS))
        natural = (self.levelled(np.abs(z)) + (size or 1.0) / terms) / terms
        for reach in reaches:
            point = self.prox(z + reach * natural * slopes.values, reach * natural)
            change = (z - point) / (reach * natural)
            if not (moved := ~(np.abs(change) <= slopes.precision * terms)).any():
                break
        gap = self.function._value(z) - self.function._value(point) - slopes.values @ (z - point)
        return Young(abs(float(gap)), slopes.values + np.where(moved, change, 0.0), moved)
