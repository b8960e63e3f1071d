"""The least and the greatest slope of a nonlinear block.

A map has slopes in [low, high] if, for any two inputs, ‖Δout − centre Δin‖ ≤ radius ‖Δin‖ with
centre = (high + low)/2 and radius = (high − low)/2. That holds on each group of coupled entries.
"""

import contextlib
from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import InputError, as_vector
from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph.blocks import Block, Homotopy, Map, Quantize
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.systems.dynamics import Unmodelled
from sigflow.nonlinearities import Differentiable, Nonlinearity
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.nonlinearities.stack import Stack
from sigflow.nonlinearities.tilted import Tilted

_SCALES = np.geomspace(1e-4, 1e4, 9)
_PAIRS = 30  # at each scale
_SLACK = 1e-9  # of the sizes of the inputs and outputs


class Slopes(NamedTuple):
    """A centre and a radius for each entry, and the length of each group."""

    centre: Vector
    radius: Vector
    groups: Integers


def slopes_of(name: str, block: Block, size: int, declared: Any = None) -> Slopes:
    """The slopes that a block's function implies, or that the user declares, after a trial."""
    if isinstance(block, Homotopy):
        raise Unmodelled(
            f"block {name!r} changes with time; synthesize(problem, p=1) has no anchor"
        )
    if isinstance(block, Quantize):
        raise Unmodelled(f"block {name!r} rounds, so its slope has no bound")
    if not isinstance(block, Memoryless):
        raise Unmodelled(f"nothing is known of the slope of block {name!r}")
    function = block.function.sized(size)
    if declared is not None:
        ends = np.repeat(as_interval(name, declared)[:, np.newaxis], size, axis=1)
    elif isinstance(block, Map) and block.lipschitz < np.inf:
        ends = np.outer([-1, 1], np.full(size, block.lipschitz))
    elif isinstance(block, Map) or not function.is_convex:
        raise Unmodelled(
            f"block {name!r} has no known slopes; give slopes={{{name!r}: (low, high)}}"
        )
    else:
        ends = block.prox_gain * _prox_slopes(function, size, block.step) + block.direct_gain
    slopes = Slopes(ends.mean(axis=0), np.ptp(ends, axis=0) / 2, function.groups(size))
    if size and _is_seen_to_break(block, function, slopes):
        raise Unmodelled(
            f"block {name!r} is seen to have a slope outside [{ends.min():.6g}, {ends.max():.6g}]"
        )
    return slopes


def as_interval(name: str, value: Any) -> Vector:
    ends = as_vector(f"slopes[{name!r}]", value)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError(f"slopes[{name!r}] must be a pair (low, high), not {value!r}")
    return ends


def _prox_slopes(function: Nonlinearity, size: int, step: float) -> Matrix:
    """Curvature between m and L gives a prox slopes between 1/(1 + step L) and 1/(1 + step m)."""
    least, most = np.zeros(size), np.full(size, np.inf)
    if isinstance(function, Stack):
        parts = [_prox_slopes(part, stop - start, step) for part, start, stop in function.runs()]
        return np.hstack(parts)
    if isinstance(function, Tilted):
        return _prox_slopes(function.function, size, step)
    if (form := piecewise(function, size)) is not None:
        is_smooth = (form.l1 == 0) & np.isinf(form.lower) & np.isinf(form.upper)
        least = np.where(form.lower == form.upper, np.inf, form.l2)
        most = np.where(is_smooth, form.l2, np.inf)
    elif isinstance(function, Differentiable):
        most = function.curvature_bound()
    ends: Matrix = 1 / (1 + step * np.array([most, least]))
    return ends


def _is_seen_to_break(block: Memoryless, function: Nonlinearity, slopes: Slopes) -> bool:
    """Random pairs of inputs can show that a declared bound is false, but never that it is true."""
    random, starts = np.random.default_rng(0), np.cumsum(slopes.groups) - slopes.groups

    def norms(values: Vector) -> Any:
        return np.sqrt(np.add.reduceat(values**2, starts))

    for scale in np.repeat(_SCALES, _PAIRS):
        first, move = scale * random.standard_normal((2, len(slopes.centre)))
        second = first + move * 10 ** random.uniform(-2, 0)
        # A function may refuse a point that is outside its domain.
        with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
            one, other = (
                block.prox_gain * function.proximal(each, block.step) + block.direct_gain * each
                for each in (first, second)
            )
            change = second - first
            excess = norms(other - one - slopes.centre * change) - norms(slopes.radius * change)
            if (excess > _SLACK * np.abs([one, other, first, second]).max()).any():
                return True
    return False
