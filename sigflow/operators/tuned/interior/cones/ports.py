"""The ports of an asynchronous form, sorted by the kind of cone that holds each."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Integers, Vector
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.cones import Cone, RotatedCone, SecondOrderCone, SemidefiniteCone
from sigflow.nonlinearities.cones.orthants import IntervalCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.nonlinearities.linear import Box
from sigflow.problems.async_form import Variable

INTERVAL, SECOND_ORDER, ROTATED, SEMIDEFINITE, NONSYMMETRIC = range(5)
_CLASSES: tuple[type[Cone], ...] = (IntervalCone, SecondOrderCone, RotatedCone, SemidefiniteCone)


class ConicPorts(NamedTuple):
    """One entry for each port. A port in a curved cone has that cone's apex as its `lower`."""

    kind: Integers
    is_first: Flags  # of its cone
    lower: Vector
    upper: Vector
    cost: Vector
    alpha: Vector  # of a power cone; 1 for an exponential one

    def with_copies(self, inputs: Integers) -> "ConicPorts":
        """These inputs set free, and their cones put on as many more outputs."""
        if not len(inputs):
            return self
        ports = ConicPorts._make(np.append(each, each[inputs]) for each in self)
        ports.kind[inputs], ports.lower[inputs], ports.cost[-len(inputs) :] = INTERVAL, -np.inf, 0.0
        return ports


def conic_ports(variables: Iterable[Variable]) -> ConicPorts | None:
    """The ports of all the variables, or None if some function is not a box or a cone."""
    described = [_described(each.function) for each in variables]
    parts = [part for part in described if part is not None]
    if not parts or len(parts) < len(described):
        return None
    return ConicPorts(*map(np.concatenate, zip(*parts, strict=True)))


def _described(function: Nonlinearity) -> ConicPorts | None:
    if isinstance(function, Box):
        size = len(function.cost)
        kind, is_first = np.full(size, INTERVAL), np.ones(size, bool)
        return ConicPorts(
            kind, is_first, function.lower, function.upper, function.cost, np.zeros(size)
        )
    cones = ConeProduct([function]) if isinstance(function, Cone) else function
    if not isinstance(cones, ConeProduct):
        return None
    kind, is_first = np.full(cones.size, -1), np.zeros(cones.size, bool)
    for code, family in enumerate(_CLASSES):
        kind[cones.entries_in(family)] = code
    kind[(alphas := cones.alphas()) > 0] = NONSYMMETRIC
    if (kind < 0).any():
        return None
    is_first[cones.group_starts[:-1]] = True
    lower, upper = cones.enclosure(cones.size)
    lower = np.where(kind == INTERVAL, lower, cones.apex)
    kind[cones.group_starts[:-1][cones.groups(cones.size) == 1]] = INTERVAL
    return ConicPorts(kind, is_first, lower, upper, cones.cost, alphas)
