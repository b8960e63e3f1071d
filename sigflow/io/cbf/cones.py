"""CBF's names for cones, and how its matrices are packed. Reading and writing both follow this."""

import decimal
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sigflow._inputs import InputError
from sigflow.io.cbf.composite import dual_exponential_cone, exponential_cone, power_cone
from sigflow.io.source import quoted
from sigflow.nonlinearities.cones import (
    Cone,
    ExponentialCone,
    FreeCone,
    NonnegativeCone,
    PowerCone,
    RotatedCone,
    SecondOrderCone,
    ZeroCone,
)
from sigflow.nonlinearities.cones.orthants import NonpositiveCone

Weights = tuple[float, ...]


class Kind(NamedTuple):
    """One of CBF's cones.

    Attributes:
        cone: Our class for it, or `Cone` if it is built from others.
        make: Gives the cone for a size and the weights that "@0:POW" points to, if `cone(size)`
            does not. It raises `InputError` for a shape that we lack.
        weights: Gives those weights back, for writing.
        backwards: Whether CBF lists the entries in the opposite order to ours.
    """

    cone: type[Cone]
    make: Callable[[int, Weights], Cone] | None = None
    weights: Callable[[Any], Weights] | None = None
    backwards: bool = False


KINDS = {
    "F": Kind(FreeCone),
    "L+": Kind(NonnegativeCone),
    "L-": Kind(NonpositiveCone),
    "L=": Kind(ZeroCone),
    "Q": Kind(SecondOrderCone),
    "QR": Kind(RotatedCone),
    "EXP": Kind(ExponentialCone, exponential_cone, backwards=True),
    "EXP*": Kind(Cone, dual_exponential_cone),  # type: ignore[type-abstract]
    "POW": Kind(PowerCone, power_cone, lambda cone: (cone.alpha, 1 - cone.alpha)),
    "POW*": Kind(Cone, functools.partial(power_cone, is_dual=True)),  # type: ignore[type-abstract]
}
_LACKING = {
    "SVECPSD": "packed semidefinite cones",
    "ONENORM": "1-norm cones",
    "INFNORM": "infinity-norm cones",
    "GMEAN": "geometric mean cones",
}


def kind_named(name: str) -> Kind:
    if name in KINDS:
        return KINDS[name]
    if name in _LACKING:
        raise InputError(f"{_LACKING[name]} ({name}) are not supported")
    raise InputError(f"{quoted(name)} is not a kind of cone: {', '.join(KINDS)}")


def name_of(cone: Cone) -> str:
    for name, kind in KINDS.items():
        if type(cone) is kind.cone:
            return name
    raise InputError(f"a CBF file cannot hold a {type(cone).__name__}")


# Off the diagonal, a packed entry is √2 times the matrix's. Some doubles are not √2 times any
# double, so those are written with more digits than a double has, and read with as many.
ROOT_TWO = math.sqrt(2)
LONGEST_DOUBLE = 24  # characters
_PRECISE = decimal.Context(prec=28, traps=[])


def unpacked(value: float) -> str:
    """The digits of value / √2, from which reading gives the same value back."""
    if (plain := value / ROOT_TWO) * ROOT_TWO == value:
        return repr(plain)
    return f"{_PRECISE.divide(decimal.Decimal(value), decimal.Decimal(ROOT_TWO)):.27e}"


def packed(digits: bytes) -> float:
    """√2 times a number that has more digits than a double, rounded once."""
    number = _PRECISE.create_decimal(digits.decode().lower().replace("d", "e"))
    return float(_PRECISE.multiply(number, decimal.Decimal(ROOT_TWO)))
