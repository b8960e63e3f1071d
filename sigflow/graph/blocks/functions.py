"""Memoryless nonlinearities."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_number
from sigflow._jit import Flags
from sigflow.graph.blocks.base import LOSSLESS, PASSIVE, AffineMap, Block, Bound, scaling
from sigflow.graph.blocks.quadratic import QuadraticProx
from sigflow.graph.circuit import Circuit, Net
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.custom import as_response
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Box
from sigflow.nonlinearities.smooth import Smooth

__all__ = ["Map", "Prox", "Reflection"]

_MOST_WRITTEN_OUT = 1024**2  # entries
_PURITY_TRIALS = 2000  # entries


class Memoryless(Block):
    """c = prox_gain · prox(d) + direct_gain · d, with the prox of `function` at `step`."""

    kind = "nonlinearity"
    quadratic: QuadraticProx | None = None  # if the function is a smooth term, such as a loss

    def __init__(
        self, function: Any, prox_gain: float, direct_gain: float, step: float = 1.0
    ) -> None:
        if isinstance(function, Smooth):
            self.quadratic = QuadraticProx.of(function, step)
        elif not isinstance(function, Nonlinearity):
            raise InputError(
                f"{type(self).__name__} takes a nonlinearity such as Abs(), not {function!r}; "
                "Map takes a plain function c = m(d), and Custom a plain prox"
            )
        self.function, self.size = function, function.size
        self.prox_gain, self.direct_gain, self.step = prox_gain, direct_gain, step

    @property
    def label(self) -> str:
        return str(self.function.label)

    @property
    def is_affine(self) -> bool:
        if isinstance(self.function, Box):
            fixed, free = fixed_and_free(self.function)
            return bool((fixed | free).all())
        return isinstance(self.function, SumSquares | Smooth)

    def dense_entries(self) -> int:
        return 0 if self.quadratic is None else len(self.quadratic.tilt) ** 2

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        if self.quadratic is not None:
            inverse, shift = self.quadratic.written_out()
            direct = self.direct_gain * np.eye(sizes[0])
            return [AffineMap(self.prox_gain * inverse + direct, self.prox_gain * shift)]
        function = self.function.sized(sizes[0])
        if isinstance(function, SumSquares):
            slope = 1 / (1 + self.step * function.weight)
        else:
            slope = fixed_and_free(function)[1].astype(np.float64)
        matrix = scaling(self.prox_gain * slope + self.direct_gain, sizes[0])
        shift = function.proximal(np.zeros(sizes[0]), self.step)
        return [AffineMap(matrix, self.prox_gain * shift)]

    def bound(self) -> Bound | None:
        if self.quadratic is None and not self.function.is_convex:
            return Bound(np.inf)
        return None if self.is_affine and self.dense_entries() <= _MOST_WRITTEN_OUT else PASSIVE

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        if self.quadratic is not None:
            if self.dense_entries() <= min(_MOST_WRITTEN_OUT, circuit.dense_limit):
                return super().emit(circuit, nets, sizes)
            prox = self.quadratic.emit_factored(circuit, nets[0])
            return [circuit.mix(self.prox_gain, prox, self.direct_gain, nets[0])]
        function = self.function.sized(sizes[0])
        return [circuit.respond(function, self.step, self.prox_gain, self.direct_gain, nets[0])]


class Reflection(Memoryless):
    """The port of a variable with cost f: c = 2 prox_f(d) − d, negated on an output of B.

    The variable is (d + c)/2 on an input, and (d − c)/2 on an output.

    >>> from sigflow.nonlinearities import Nonnegative
    >>> Reflection(Nonnegative(), output=True).label  # c = −|d|
    'Nonnegative'
    """

    def __init__(self, function: Nonlinearity | Smooth, *, output: bool = False) -> None:
        self.output = bool(output)
        sign = -1.0 if output else 1.0
        super().__init__(function, 2 * sign, -sign)

    def bound(self) -> Bound | None:
        is_mirror = isinstance(self.function, Box) and self.is_affine
        return LOSSLESS if is_mirror else super().bound()


class Prox(Memoryless):
    """out = prox of step · f at in. For a set, it is the projection.

    f may also be a `SquareLoss` or a `Quadratic`, whose prox is a linear solve.

    >>> from sigflow.nonlinearities import Abs
    >>> Prox(Abs(), step=0.1).label  # the soft threshold
    'prox Abs'
    """

    def __init__(self, function: Nonlinearity | Smooth, step: float = 1.0) -> None:
        super().__init__(function, 1.0, 0.0, as_number("step", step, above=0))

    @property
    def label(self) -> str:
        return f"prox {self.function.label}"


class Map(Memoryless):
    """c = function(d), for a plain Python function, which is compiled.

    It must be pure, since it is called only when its input changes. `Noise` adds noise.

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
        if not vector:
            self._refuse_if_impure(_PURITY_TRIALS)

    def bound(self) -> Bound:
        return Bound(self.lipschitz)

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        if not self.function.separable:  # only now is its size known
            self._refuse_if_impure(sizes[0])
        return super().emit(circuit, nets, sizes)

    def _refuse_if_impure(self, size: int) -> None:
        count = min(1 + _PURITY_TRIALS // max(size, 1), 50)
        points = np.random.default_rng(0).standard_normal((count, size))
        for point in (*points, np.zeros(size), np.ones(size), 100 * points[0]):
            try:
                first, second = (self.function.proximal(point) for _ in range(2))
            except Exception:  # the point is outside the function's domain
                continue
            if not np.array_equal(first, second, equal_nan=True):
                raise InputError(
                    f"a Map must be a pure function, but {self.label} gave two answers for one "
                    "input; blocks.Noise adds noise that follows the seed"
                )


def fixed_and_free(function: Nonlinearity) -> tuple[Flags, Flags]:
    """Which entries of a Box are held at one value, and which have no bound."""
    lower, upper = function.enclosure(1 if function.size is None else function.size)
    return lower == upper, np.isneginf(lower) & np.isposinf(upper)
