"""The proxes that need only products, sums and clipping, in one form."""

from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow._jit.cache import is_ours
from sigflow.graph.blocks.agents import Matched
from sigflow.nonlinearities import Abs, Box, ElasticNet, Huber, SquaredHinge, SumSquares
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.cones.orthants import IntervalCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.nonlinearities.stack import Stack
from sigflow.nonlinearities.tilted import Tilted


class Kinked(NamedTuple):
    """outer · u + (inner − outer) · clip(u, lower, upper) + offset, entry by entry."""

    outer: Vector
    inner: Vector
    lower: Vector
    upper: Vector
    offset: Vector

    def moved(self, shift: Vector) -> "Kinked":
        """The same function of u − shift."""
        outer, inner, lower, upper, offset = self
        return Kinked(outer, inner, lower + shift, upper + shift, offset - inner * shift)


def kinked(f: Nonlinearity, step: Any, size: int) -> Kinked:
    """The prox of a sized function, at one step or at one for each entry."""
    step = np.full(size, step)

    def form(*fields: Any) -> Kinked:
        return Kinked(*(np.full(size, each, np.float64) for each in fields))

    match f if is_ours(type(f).__module__) else None:
        case Box() as f:
            return form(0, 1, f.lower, f.upper, 0).moved(step * f.cost)
        case IntervalCone() as f:
            return form(0, 1, f.lower, f.upper, 0)
        case ConeProduct() as f if f.polyhedral:
            return kinked(f.simplified(), step, size)
        case Abs() as f:
            return form(1, 0, -step * f.weight, step * f.weight, 0)
        case ElasticNet() as f:
            return form(1 / (1 + step * f.l2), 0, -step * f.l1, step * f.l1, 0)
        case SumSquares() as f:
            slope = 1 / (1 + step * f.weight)
            return form(slope, slope, 0, 0, (1 - slope) * f.center)
        case Huber() as f:
            stiff = 1 + step * f.weight
            return form(1, 1 / stiff, -stiff * f.delta, stiff * f.delta, f.center).moved(f.center)
        case SquaredHinge() as f:
            lower, upper = np.where(f.labels > 0, [[-np.inf], [0.0]], [[0.0], [np.inf]])
            return form(1, 1 / (1 + 2 * step * f.weight), lower, upper, f.labels).moved(f.labels)
        case Tilted() as f:
            return kinked(f.function, step, size).moved(step * f.cost)
        case Matched() as f:
            return kinked(f.function, step / f.impedances, size)
        case Stack() as f:
            parts = [kinked(part, step[start:stop], stop - start) for part, start, stop in f.runs()]
            return Kinked(*map(np.concatenate, zip(*parts, strict=True)))
    raise InputError(
        f"{f.label} has no form in fixed point, which takes the nonlinearities that are piecewise "
        "linear in each entry"
    )
