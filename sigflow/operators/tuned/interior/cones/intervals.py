"""Intervals: each finite bound is a half-line, whose scaling is its force over its slack."""

import numpy as np

from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.linear import clip
from sigflow.operators.tuned.interior.cones.base import ConeFamily, Terms
from sigflow.operators.tuned.interior.point import Move, Point

_BAND = 10.0  # products within this factor of their goal are left alone


class Intervals(ConeFamily):
    """All the pairs that lie in no curved cone, τ and κ among them."""

    point: Point
    terms: Terms
    gaps: Vector  # the true distance to the bound, which the slack approaches
    over_slacks: Vector
    over_forces: Vector
    target: Vector  # the change in s f that a move aims at

    def __init__(self, point: Point, terms: Terms) -> None:
        self.point, self.terms = point, terms
        room = np.empty((4, len(point.slacks) - point.curved))
        self.gaps, self.over_slacks, self.over_forces, self.target = room

    @kernel
    def linearize(self) -> float:
        point, terms, first, total = self.point, self.terms, self.point.curved, 0.0
        slacks, forces = point.slacks[first : point.pairs], point.forces[first:]
        ports, signs, offsets = point.ports[first:], point.signs[first:], point.offsets[first:]
        for k in range(len(slacks)):
            self.over_slacks[k], self.over_forces[k] = 1 / slacks[k], 1 / forces[k]
            self.target[k] = -slacks[k] * forces[k]
        for k in range(len(slacks)):
            port, sign, force = ports[k], signs[k], forces[k]
            gap = self.gaps[k] = sign * point.v[port] - offsets[k]
            scaling = force * self.over_slacks[k]
            tilt = sign * scaling * (gap - slacks[k])
            terms.matched[port] += sign * sign * scaling
            terms.imbalance[port] += sign * force
            terms.tilt[port] += tilt
            terms.push[port] += 2 * sign * force + tilt
            total += scaling * gap * gap
        return total

    @kernel
    def load(self, cut: float) -> float:
        point, load, first, total = self.point, self.terms.load, self.point.curved, 0.0
        slacks, forces = point.slacks[first : point.pairs], point.forces[first:]
        ports, signs = point.ports[first:], point.signs[first:]
        for k in range(len(slacks)):
            gap, force = self.gaps[k], forces[k]
            share = (self.target[k] - cut * force * (gap - slacks[k])) * self.over_slacks[k]
            load[ports[k]] += signs[k] * share
            total += gap * (share + cut * force)
        return total

    @kernel
    def follow(self, cut: float, move: Move) -> None:
        point, first, dv, dtau = self.point, self.point.curved, move.dv, move.dtau
        slacks, forces = point.slacks[first : point.pairs], point.forces[first:]
        ports, signs = point.ports[first:], point.signs[first:]
        changes, responses = move.slacks[first:], move.forces[first:]
        for k in range(len(slacks)):
            gap = self.gaps[k]
            changes[k] = signs[k] * dv[ports[k]] + gap * dtau + cut * (gap - slacks[k])
        for k in range(len(slacks)):
            responses[k] = (self.target[k] - forces[k] * changes[k]) * self.over_slacks[k]
        move.primal = _reach(move.primal, changes, self.over_slacks[: len(slacks)])
        move.dual = _reach(move.dual, responses, self.over_forces[: len(slacks)])

    @kernel
    def correct(self, move: Move, goal: float, trust: float) -> None:
        first = self.point.curved
        changes, responses = move.slacks[first : self.point.pairs], move.forces[first:]
        for k in range(len(changes)):
            self.target[k] += goal - trust * changes[k] * responses[k]

    @kernel
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        """Gondzio's corrector: aim as well at the products that would end far from the goal."""
        point, first = self.point, self.point.curved
        slacks, forces = point.slacks[first : point.pairs], point.forces[first:]
        changes, responses = move.slacks[first:], move.forces[first:]
        for k in range(len(slacks)):
            product = (slacks[k] + primal * changes[k]) * (forces[k] + dual * responses[k])
            wanted = clip(product, goal / _BAND, goal * _BAND)
            self.target[k] += clip(wanted - product, -_BAND * goal, np.inf)


@kernel
def _reach(longest: float, changes: Vector, reciprocals: Vector) -> float:
    """The longest step that keeps every entry positive."""
    # Positive numbers order as their bits do, and a maximum of integers vectorises.
    fastest = np.float64(1 / longest).view(np.int64)
    for k in range(len(reciprocals)):
        rate = np.float64(-changes[k] * reciprocals[k]).view(np.int64)
        fastest = rate if rate > fastest else fastest
    return float(1 / np.int64(fastest).view(np.float64))
