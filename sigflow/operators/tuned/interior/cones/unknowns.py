"""The unknowns that a conic form's ports give rise to, sorted by their cones."""

import itertools
from typing import NamedTuple

import numpy as np

from sigflow._jit import Flags, Integers, Vector
from sigflow.operators.tuned.interior.cones.ports import (
    INTERVAL,
    ROTATED,
    SECOND_ORDER,
    SEMIDEFINITE,
    ConicPorts,
)


class Unknowns(NamedTuple):
    """Each is sign · (its port − origin), or the multiplier of a constraint on that.

    `parts` are the slices of the free, nonnegative, second-order and semidefinite ones.
    """

    port: Integers
    is_multiplier: Flags
    sign: Vector
    origin: Vector
    parts: list[slice]


class _Run(NamedTuple):
    """Unknowns of one kind, for the chosen ports."""

    chosen: Flags
    is_multiplier: bool
    sign: float
    origin: Vector


def sorted_unknowns(ports: ConicPorts, columns: int, direct: Flags) -> Unknowns:
    """A `direct` input lies in its cone itself. Every other cone or bound has a multiplier."""
    kinds = _runs(ports, columns, direct)
    runs = [run for kind in kinds for run in kind]
    counts = [np.count_nonzero(run.chosen) for run in runs]
    ends = np.cumsum([0, *counts])[np.cumsum([0, *map(len, kinds)])]
    return Unknowns(
        np.concatenate([np.flatnonzero(run.chosen) for run in runs]),
        np.repeat([run.is_multiplier for run in runs], counts),
        np.repeat([float(run.sign) for run in runs], counts),
        np.concatenate([run.origin[run.chosen] for run in runs]),
        [slice(*pair) for pair in itertools.pairwise(ends.tolist())],
    )


def _runs(ports: ConicPorts, columns: int, direct: Flags) -> list[list[_Run]]:
    """The free, the nonnegative, the second-order and the semidefinite unknowns."""
    lower, upper, zero = ports.lower, ports.upper, np.zeros(len(direct))
    is_input, is_interval = np.arange(len(direct)) < columns, ports.kind == INTERVAL
    is_fixed = lower == upper
    floored = is_interval & ~is_fixed & (lower > -np.inf)
    capped = is_interval & ~is_fixed & (upper < np.inf)
    is_free = is_input & (~direct | ((lower == -np.inf) & (upper == np.inf)))

    def on_both_sides(chosen: Flags) -> list[_Run]:
        return [_Run(chosen & direct, False, 1, lower), _Run(chosen & ~direct, True, 1, lower)]

    return [
        [_Run(is_free, False, 1, zero), _Run(is_fixed & ~is_input, True, 1, lower)],
        [
            *on_both_sides(floored),
            _Run(capped & direct & ~floored, False, -1, upper),
            _Run(capped & (floored | ~direct), True, -1, upper),
        ],
        on_both_sides((ports.kind == SECOND_ORDER) | (ports.kind == ROTATED)),
        on_both_sides(ports.kind == SEMIDEFINITE),
    ]
