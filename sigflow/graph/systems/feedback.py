"""A graph as a linear system in a loop with maps that never stretch a distance."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.systems.dynamics import Dynamics
from sigflow.graph.systems.slopes import as_interval, slopes_of
from sigflow.graph.wiring import Port


@dataclass(frozen=True, eq=False)
class Feedback:
    """The difference between two runs with the same inputs and the same random draws.

    Let e be the difference of their states. A nonlinear block turns a difference v into
    centre · v + radius · w, of which all that is known is that ‖w‖ ≤ ‖v‖ on each group of entries.
    With z = (e, w), the states that fire become `fired` @ z, and v = `sensed` @ z.

    Attributes:
        p: Each state's chance of firing.
        packets: A number for each state. Those with the same number fire together.
        groups: The group of each entry of w, counted from 0.
        owners: The block of each entry of z, counted from 0.
    """

    fired: Matrix
    sensed: Matrix
    p: Vector
    packets: Integers
    groups: Integers
    owners: Integers

    @property
    def states(self) -> int:
        return len(self.p)

    @property
    def order(self) -> int:
        """The number of entries of z."""
        return len(self.owners)

    @property
    def is_random(self) -> bool:
        return bool((self.p < 1).any())

    @cached_property
    def mean(self) -> Matrix:
        """The expectation of the next e is `mean` @ z."""
        p = self.p[:, np.newaxis]
        return p * self.fired + (1 - p) * np.eye(self.states, self.order)

    @cached_property
    def jump(self) -> Matrix:
        return self.fired - np.eye(self.states, self.order)

    @cached_property
    def covariance(self) -> Matrix:
        """That of the indicators of which states fire."""
        covariance: Matrix = np.equal.outer(self.packets, self.packets) * self.p * (1 - self.p)
        return covariance

    def growth(self, P: Matrix, weights: Vector, *, magnitudes: bool = False) -> Matrix:
        """The K for which zᵀK z = E[next eᵀ P next e] + Σ weights (v² − w²).

        With `magnitudes` every term is added by its size, which tells how much may have cancelled.
        """
        size: Any = np.abs if magnitudes else np.asarray
        P, mean, sensed = size(P), size(self.mean), size(self.sensed)
        K: Matrix = mean.T @ P @ mean + sensed.T @ (weights[:, np.newaxis] * sensed)
        if self.is_random:
            K += size(self.jump).T @ (P * self.covariance) @ size(self.jump)
        K[self.states :, self.states :] += np.diag(size(-weights))
        return K

    def one_entry(self) -> "Feedback":
        """The loop of the first entry alone, if every entry of each signal has an equal one."""
        lengths = np.bincount(self.owners)
        if (lengths != (n := lengths[0])).any():
            return self
        fired, sensed, p = self.fired[::n, ::n], self.sensed[::n, ::n], self.p[::n]
        if not (
            np.array_equal(self.p, np.repeat(p, n))
            and np.array_equal(self.fired, np.kron(fired, np.eye(n)))
            and np.array_equal(self.sensed, np.kron(sensed, np.eye(n)))
        ):
            return self
        return Feedback(
            fired, sensed, p, *(np.arange(k) for k in (len(p), len(sensed), len(lengths)))
        )


def feedback_of(dynamics: Dynamics, declared: Mapping[str, Any]) -> Feedback:
    """The loop, with the slopes that the user has `declared` for some of its blocks."""
    blocks, sizes, n = dynamics.wiring.blocks, dynamics.sizes, len(dynamics.p)
    responses = [Port(name, blocks[name].outputs[0]) for name in dynamics.nonlinear]
    slopes = [
        slopes_of(each.block, blocks[each.block], sizes[each], declared.get(each.block))
        for each in responses
    ]
    centre, radius, lengths = (
        np.concatenate([np.zeros(0, np.int64), *(each[field] for each in slopes)])
        for field in range(3)
    )
    whole = dynamics.into([*dynamics.delays, *dynamics.nonlinear], responses)

    # Each response is centre · v + radius · w, and one block's may be part of another's v.
    by_centre = whole[:, n:] * centre
    whole[:, n:] *= radius
    sensed: Any = whole[n:]
    if by_centre[n:].any():
        sensed = np.linalg.solve(np.eye(len(centre)) - by_centre[n:], sensed)
    fired = dynamics.relaxation[:, np.newaxis] * (whole[:n] + by_centre[:n] @ sensed)
    fired[:, :n] += np.diag(1 - dynamics.relaxation)

    is_open = radius > 0
    kept = np.concatenate([np.ones(n, bool), is_open])
    groups = np.repeat(np.arange(len(lengths)), lengths.astype(int))[is_open]
    runs = [sizes[each] for each in (*dynamics.states, *responses)]
    owners = np.repeat(np.arange(len(runs)), runs)[kept]
    groups, owners = (np.unique(each, return_inverse=True)[1] for each in (groups, owners))
    sensed = sensed[is_open][:, kept]
    return Feedback(fired[:, kept], sensed, dynamics.p, dynamics.packets, groups, owners)


def check_declared(declared: Any, blocks: Mapping[str, Any]) -> None:
    if not isinstance(declared, Mapping):
        raise InputError(f"slopes must map names of blocks to pairs (low, high), not {declared!r}")
    for name, ends in declared.items():
        if not isinstance(blocks.get(name), Memoryless):
            raise InputError(f"slopes names {name!r}, which is no Map, Prox or Reflection here")
        as_interval(name, ends)
