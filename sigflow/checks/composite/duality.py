"""A true bound on the error of an objective f(x) + g(x) + h(A x), by weak duality.

Write f(x) as ℓ(M x) or as ½ xᵀQ x + cᵀx. A dual point is slopes θ for ℓ and u for h, and for a
quadratic a point w. It leaves g the slope s = −(Mᵀθ + Aᵀu + Q w + c), and bounds the error by

    Y(ℓ, M x, θ) + Y(h, A x, u) + Y(g, x, s) + ½ (x − w)ᵀQ (x − w),

where Y(f, z, s) = f(z) + f*(s) − sᵀz, and f* is the convex conjugate.

The bound is finite only if each slope is admissible, which an inexact answer's seldom are: an
unpenalised variable needs a slope of exactly zero. So the dual point is shrunk, or corrected by
Newton steps, until it is admissible up to the rounding of the sums that make s.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.checks.composite.correction import Correction, Rows
from sigflow.checks.composite.objective import Objective, Point, sums
from sigflow.checks.composite.terms import EPSILON, Slopes, Term
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.losses import Loss, Quadratic

_ROUNDS = 10
_NEAR_MISS = 100
_PATIENCE = 1.3  # after a failure, corrections wait until the calls have grown by this factor


class _Dual(NamedTuple):
    outer: list[Vector]  # θ and u
    lag: Vector  # x − w
    slope: Vector  # s


class DualityGap:
    """Bounds the objective's error at the points of one problem."""

    def __init__(self, objective: Objective) -> None:
        self._objective = objective
        self._failures, self._next_correction = 0, 0.0

    def relative(self, point: Point, tol: float) -> float:
        """A bound over the objective's size: the first found within `tol`, or the least, or 1."""
        search, least = _Search(self._objective, point), 1.0
        corrects = self._failures >= self._next_correction
        # The floor is for an objective that is as good as zero, and excuses no other.
        size = point.size - point.floor
        size = point.size if size <= tol * point.floor else size

        def is_worth_all() -> bool:
            """After a near miss or two, another iteration is cheaper than the last correction."""
            return self._failures > 1 or least > _NEAR_MISS * tol

        for gap in search.gaps(corrects, is_worth_all):
            excess = gap - search.rounding
            if excess <= tol * size:
                self._failures, self._next_correction = 0, 0.0
                return excess / size if excess > 0 else 0.0
            if excess < least * size:
                least = excess / size
        self._failures += 1
        if corrects:
            self._next_correction = _PATIENCE * self._failures - 1
        return least


class _Search:
    """The dual points that one primal point suggests, cheapest first."""

    def __init__(self, objective: Objective, point: Point) -> None:
        self._objective, self._point = objective, point
        f, x = objective.f, point.x
        self._rows: list[Rows] = []
        self._terms = point.priced_terms + np.abs(objective.c)
        if isinstance(f, Loss):
            slopes, term = point.sample_slopes, Term(f.function, len(point.product))
            self._rows.append(Rows(term, f.columns, True, point.product, slopes))
            length = slopes @ ratio(slopes, f.function.curvature_bound())
            self._terms += np.sqrt(objective.curvatures * length)  # by Cauchy and Schwarz
        elif isinstance(f, Quadratic):
            self._terms += sums(f.Q, x)[1]
        if objective.A.rows:
            self._rows.append(Rows(objective.h, objective.A, False, point.nearest, -point.y))
        summands = max([len(x), *(len(each.z) for each in self._rows)])
        coarseness = getattr(objective.A, "precision", 0.0)  # a user's transform measures its own
        self._precision = max(EPSILON * (16 + np.sqrt(summands)), 16 * coarseness)
        terms = self._terms @ np.abs(x) + sum(np.abs(r.slopes) @ np.abs(r.z) for r in self._rows)
        self.rounding = point.rounding + 2 * EPSILON * float(terms)

    def gaps(self, corrects: bool, is_worth_all: Callable[[], bool]) -> Iterator[float]:
        point = self._point
        given = _Dual([each.slopes for each in self._rows], np.zeros(len(point.x)), point.slope)
        gap, violated = self._gap(given)
        yield gap
        zero = _Dual([np.zeros(len(each.z)) for each in self._rows], point.x, -self._objective.c)
        yield self._gap(zero, is_exact=True)[0]
        if not (corrects and isinstance(self._objective.f, Loss | Quadratic)):
            return
        # First correct only what shrinking cannot; then every slope that the point determines.
        free, unpenalised, targets = self._free_entries()
        yield from self._corrected(
            given, violated | unpenalised, np.where(unpenalised, targets, np.nan)
        )
        if (free & ~unpenalised).any() and is_worth_all():
            yield from self._corrected(given, violated | free, np.where(free, targets, np.nan))

    def _gap(self, dual: _Dual, *, is_exact: bool = False) -> tuple[float, Flags]:
        """The bound, which may be infinite; and the entries of s that are not admissible."""
        objective, point, g = self._objective, self._point, self._objective.g
        terms = np.abs(dual.slope) if is_exact else self._terms
        slopes = g.snapped(point.x, Slopes(dual.slope, terms, self._precision))
        factor, pairs = 1.0, list(zip(self._rows, dual.outer, strict=True))
        if not objective.c.any():  # else s is not in proportion to the dual point
            factors = (rows.term.shrinkage(slope) for rows, slope in pairs)
            factor = min([g.shrinkage(slopes.values), *factors])
        gap, _, violated = g.young(point.x, slopes.scaled(factor), point.size)
        if violated.any():
            return np.inf, violated
        for rows, slope in pairs:
            young = rows.term.young(rows.z, self._outer_slopes(rows, factor * slope), point.size)
            gap += np.inf if young.moved.any() else young.gap
        if objective.A.rows:
            gap += abs(factor * float(dual.outer[-1] @ (point.z - point.nearest)))
        if isinstance(objective.f, Quadratic):
            lag = dual.lag + (1 - factor) * (point.x - dual.lag)
            gap += abs(float(lag @ objective.f.Q.times(lag))) / 2
        elif not isinstance(objective.f, Loss) and (is_exact or factor < 1):
            return np.inf, violated  # only its gradient at x is known
        return gap, violated

    def _outer_slopes(self, rows: Rows, values: Vector) -> Slopes:
        terms = np.maximum(np.abs(values), np.abs(rows.slopes))
        return Slopes(values, terms, self._precision)

    def _free_entries(self) -> tuple[Flags, Flags, Vector]:
        """Which entries rest at no kink or bound, which have no penalty, and g's slopes."""
        point, g = self._point, self._objective.g
        steps = 1 / g.stiffness(point.x, g.levelled(self._objective.curvatures), point.size or 1.0)
        # A splitting's x only nears a kink or a bound, and one more step lands on it.
        moved = g.prox(point.x + steps * point.slope, steps)
        free, unpenalised, targets = *np.zeros((2, g.size), bool), np.zeros(g.size)
        for term, run in g.parts:
            if (simple := term.simple) is not None:
                free[run] = simple.is_free(moved[run]) & simple.is_free(point.x[run])
                unpenalised[run] = simple.is_unpenalised
                targets[run] = simple.nearest_slope(point.x[run], point.slope[run])
        return free, unpenalised, targets

    def _corrected(self, dual: _Dual, pinned: Flags, targets: Vector) -> Iterator[float]:
        """Move the pinned slopes to their targets, or if NaN to the nearest admissible value."""
        objective, point, g = self._objective, self._point, self._objective.g
        correction = Correction(objective, point, self._rows)
        for _ in range(_ROUNDS):
            dual = self._admitted(dual, correction)
            slopes = Slopes(dual.slope, self._terms, self._precision)
            nearest = g.young(point.x, slopes, point.size).admissible
            miss = dual.slope - np.where(np.isnan(targets), nearest, targets)
            accuracy = self._precision * self._terms
            if (np.abs(miss) > accuracy)[pinned].any():
                if (step := correction.step(pinned, miss, accuracy)) is None:
                    return
                move, changes = step
                dual = self._moved(dual, changes, move)
            gap, violated = self._gap(dual)
            yield gap
            if gap < np.inf and not (np.abs(miss) > 1e4 * accuracy)[~np.isnan(targets)].any():
                return
            pinned = pinned | violated

    def _admitted(self, dual: _Dual, correction: Correction) -> _Dual:
        """With θ and u moved to admissible values, at which later steps leave them."""
        changes = []
        for index, (rows, slope) in enumerate(zip(self._rows, dual.outer, strict=True)):
            young = rows.term.young(rows.z, self._outer_slopes(rows, slope), self._point.size)
            correction.freeze(index, young.moved)
            changes.append(np.where(young.moved, young.admissible - slope, 0.0))
        return self._moved(dual, changes, None) if any(each.any() for each in changes) else dual

    def _moved(self, dual: _Dual, changes: list[Vector], move: Vector | None) -> _Dual:
        f, outer = self._objective.f, [a + b for a, b in zip(dual.outer, changes, strict=True)]
        lag, slope = dual.lag if move is None else dual.lag - move, -self._objective.c
        for rows, values in zip(self._rows, outer, strict=True):
            slope -= rows.transposed_times(values)
        if isinstance(f, Quadratic):
            slope -= f.Q.times(self._point.x - lag)
        return _Dual(outer, lag, slope)
