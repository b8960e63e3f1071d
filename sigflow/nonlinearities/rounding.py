"""Fixed-point formats, and rounding to them."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from sigflow._inputs import InputError, as_count
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.base import Separable

_ROUNDINGS, _OVERFLOWS = ("nearest", "floor", "zero"), ("saturate", "wrap")
_MOST_BITS, _MOST_FRACTION = 53, 500  # so that a double holds every value exactly


@dataclass(frozen=True)
class FixedPoint:
    """The numbers k / 2^fraction, for the integers k that fit in so many bits of two's complement.

    Args:
        bits: The word length, with the sign.
        fraction: The bits after the binary point. It may be negative, or exceed `bits`.
        rounding: To the `"nearest"` value (a tie goes to the even k), to the `"floor"`, or toward
            `"zero"`, which never adds energy.
        overflow: A number out of range may `"saturate"` at the nearer end, or `"wrap"` round.

    >>> word = FixedPoint(bits=8, fraction=4)
    >>> word.step, word.range
    (0.0625, (-8.0, 7.9375))
    """

    bits: int
    fraction: int | None = None
    _: KW_ONLY
    rounding: Literal["nearest", "floor", "zero"] = "nearest"
    overflow: Literal["saturate", "wrap"] = "saturate"

    def __post_init__(self) -> None:
        self._settle("bits", 2, _MOST_BITS)
        if self.fraction is not None:
            self._settle("fraction", -_MOST_FRACTION, _MOST_FRACTION)
        for name, choices in ("rounding", _ROUNDINGS), ("overflow", _OVERFLOWS):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} must be one of {choices}, not {getattr(self, name)!r}")

    def _settle(self, name: str, least: int, most: int) -> None:
        if (count := as_count(name, getattr(self, name), at_least=least)) > most:
            raise InputError(f"{name} must be at most {most}, not {count}")
        object.__setattr__(self, name, count)

    @property
    def step(self) -> float:
        """The distance between neighbouring values."""
        if self.fraction is None:
            raise InputError(f"give the format its fraction, as in FixedPoint({self.bits}, 4)")
        return math.ldexp(1.0, -self.fraction)

    @property
    def range(self) -> tuple[float, float]:
        """The least value and the greatest."""
        half = math.ldexp(self.step, self.bits - 1)
        return -half, half - self.step


class Rounding(Separable):
    """Rounds to a `format`. It stands where a prox would, though it is none."""

    unit: float
    half: float  # the number of negative values
    to_nearest: bool
    to_floor: bool
    wraps: bool

    def __init__(self, format: FixedPoint) -> None:
        self.format, self.unit, self.half = format, format.step, 2.0 ** (format.bits - 1)
        self.to_nearest, self.to_floor = format.rounding == "nearest", format.rounding == "floor"
        self.wraps = format.overflow == "wrap"

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        exact, half = point / self.unit, self.half
        if self.to_nearest:
            k = np.rint(exact)
        else:
            k = np.floor(exact) if self.to_floor else np.trunc(exact)
        if k < -half or k >= half:
            if self.wraps:
                k = np.fmod(k, 2 * half)
                k += 2 * half * ((k < -half) - (k >= half))
            else:
                k = -half if k < 0 else half - 1
        return float(k * self.unit)

    def _value(self, z: Vector) -> float:
        return 0.0
