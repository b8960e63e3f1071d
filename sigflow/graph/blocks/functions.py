"""Memoryless nonlinearities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_number
from sigflow._jit import Flags
from sigflow.graph.blocks.base import LOSSLESS, PASSIVE, AffineMap, Block, Bound, diagonal
from sigflow.graph.circuit import Circuit, Net
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.custom import as_response
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Box

__all__ = ["Map", "Prox", "Reflection"]


class Memoryless(Block):
    """c = prox_gain · prox(d) + direct_gain · d, with the prox of `function` at `step`."""

    kind = "nonlinearity"

    def __init__(
        self, function: Nonlinearity, prox_gain: float, direct_gain: float, step: float = 1.0
    ) -> None:
        if not isinstance(function, Nonlinearity):
            raise InputError(
                f"{type(self).__name__} takes a nonlinearity such as Abs(), not {function!r}; "
                "Map takes a plain function c = m(d), and Custom a plain prox"
            )
        self.function, self.size = function, function.size
        self.prox_gain, self.direct_gain, self.step = prox_gain, direct_gain, step

    @property
    def label(self) -> str:
        return self.function.label

    @property
    def is_affine(self) -> bool:
        if isinstance(self.function, Box):
            fixed, free = fixed_and_free(self.function)
            return bool((fixed | free).all())
        return isinstance(self.function, SumSquares)

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        function = self.function.sized(sizes[0])
        if isinstance(function, SumSquares):
            slope = 1 / (1 + self.step * function.weight)
        else:
            slope = fixed_and_free(function)[1].astype(np.float64)
        matrix = diagonal(self.prox_gain * slope + self.direct_gain, sizes[0])
        shift = function.proximal(np.zeros(sizes[0]), self.step)
        return [AffineMap(matrix, self.prox_gain * shift)]

    def bound(self) -> Bound | None:
        return None if self.is_affine else PASSIVE

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        function = self.function.sized(sizes[0])
        return [circuit.respond(function, self.step, self.prox_gain, self.direct_gain, nets[0])]


class Reflection(Memoryless):
    """The port of a variable with cost f: c = 2 prox_f(d) − d, negated on an output of B.

    The variable is (d + c)/2 on an input, and (d − c)/2 on an output.

    >>> from sigflow.nonlinearities import Nonnegative
    >>> Reflection(Nonnegative(), output=True).label  # c = −|d|
    'Nonnegative'
    """

    def __init__(self, function: Nonlinearity, *, output: bool = False) -> None:
        self.output = bool(output)
        sign = -1.0 if output else 1.0
        super().__init__(function, 2 * sign, -sign)

    def bound(self) -> Bound | None:
        is_mirror = isinstance(self.function, Box) and self.is_affine
        return LOSSLESS if is_mirror else super().bound()


class Prox(Memoryless):
    """out = prox of step · f at in. For a set, it is the projection.

    >>> from sigflow.nonlinearities import Abs
    >>> Prox(Abs(), step=0.1).label  # the soft threshold
    'prox Abs'
    """

    def __init__(self, function: Nonlinearity, step: float = 1.0) -> None:
        super().__init__(function, 1.0, 0.0, as_number("step", step, above=0))

    @property
    def label(self) -> str:
        return f"prox {self.function.label}"


class Map(Memoryless):
    """c = function(d), for a plain Python function, which is compiled.

    Args:
        function: Takes a number and returns one; or, with `vector`, a vector of the same size.
        lipschitz: A bound on its slope, for the analysis.

    >>> import math
    >>> Map(math.tanh, lipschitz=1).label
    'tanh'
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        lipschitz: float | None = None,
        *,
        vector: bool = False,
    ) -> None:
        super().__init__(as_response(function, vector=vector), 1.0, 0.0)
        self.lipschitz = (
            np.inf if lipschitz is None else as_number("lipschitz", lipschitz, at_least=0)
        )

    def bound(self) -> Bound:
        return Bound(self.lipschitz)


def fixed_and_free(function: Nonlinearity) -> tuple[Flags, Flags]:
    """Which entries of a Box are held at one value, and which have no bound."""
    lower, upper = function.enclosure(1 if function.size is None else function.size)
    return lower == upper, np.isneginf(lower) & np.isposinf(upper)
