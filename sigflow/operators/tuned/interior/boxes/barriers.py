"""The logarithmic barrier on each finite bound: its slack s, its force z, and s z → μ."""

import numpy as np

from sigflow._jit import Indices, Record, Vector, kernel
from sigflow.nonlinearities.linear import clip

_BAND = 10.0  # products within this factor of their goal are left alone


class Move(Record):
    """A direction for the ports' values, the rows' multipliers, and the slacks and forces."""

    dv: Vector
    dy: Vector
    slacks: Vector
    forces: Vector
    dtau: float
    # The longest steps that stay inside the barriers.
    primal: float
    dual: float

    def __init__(self, ports: int, rows: int, barriers: int) -> None:
        self.dv, self.dy = np.empty(ports), np.empty(rows)
        self.slacks, self.forces = np.empty((2, barriers))

    @property
    def lengths(self) -> tuple[float, float]:
        return min(self.primal, 1.0), min(self.dual, 1.0)


class Barriers(Record):
    """Barrier k keeps `signs[k] · (v[ports[k]] − bounds[k])` positive.

    A last, extra pair is the homogeneous embedding's τ = 1 and κ.
    """

    ports: Indices
    signs: Vector
    bounds: Vector
    slacks: Vector
    forces: Vector
    gaps: Vector  # the true distance to the bound, which the slack approaches
    reciprocals: Vector
    target: Vector  # the change in s z that a move aims at

    def __init__(self, lower: Vector, upper: Vector) -> None:
        below = np.flatnonzero((lower > -np.inf) & (lower < upper))
        above = np.flatnonzero((upper < np.inf) & (lower < upper))
        self.ports = np.concatenate([below, above]).astype(np.uint32)
        self.signs = np.repeat([1.0, -1.0], [len(below), len(above)])
        self.bounds = np.concatenate([lower[below], upper[above]])
        pairs = np.empty((5, len(self.ports) + 1))
        self.slacks, self.forces, self.gaps, self.reciprocals, self.target = pairs
        self.reciprocals[-1] = 1.0

    def mean_product(self) -> float:
        return float(self.slacks @ self.forces) / len(self.slacks)

    @kernel
    def linearize(self, v: Vector, slopes: Vector, pulls: Vector, net_forces: Vector) -> float:
        """Add up z/s, gap · z/s and z at each port, and return κ + Σ gap² z/s.

        The target becomes that of the predictor: to bring every product to zero.
        """
        total: float = self.forces[-1]
        self.target[-1] = -total
        for k in range(len(self.ports)):
            port, sign, force = self.ports[k], self.signs[k], self.forces[k]
            gap, reciprocal = sign * (v[port] - self.bounds[k]), 1 / self.slacks[k]
            self.gaps[k], self.reciprocals[k] = gap, reciprocal
            self.target[k] = -force * self.slacks[k]
            slopes[port] += force * reciprocal
            pulls[port] += sign * force * reciprocal * gap
            net_forces[port] += sign * force
            total += force * reciprocal * gap * gap
        return total

    @kernel
    def load(self, cut: float, rhs: Vector) -> float:
        """Add the barriers' share to the ports' right side, and return that of τ's equation."""
        total: float = self.target[-1] + cut * self.forces[-1]
        for k in range(len(self.ports)):
            gap, force = self.gaps[k], self.forces[k]
            share = (self.target[k] - cut * force * (gap - self.slacks[k])) * self.reciprocals[k]
            rhs[self.ports[k]] += self.signs[k] * share
            total += gap * (share + cut * force)
        return total

    @kernel
    def follow(self, cut: float, move: Move) -> None:
        """Complete a move of the ports with that of the slacks and forces, and its limits."""
        dv, dtau, primal, dual = move.dv, move.dtau, 1e-9, 1e-9
        for k in range(len(self.slacks)):
            change = dtau
            if k < len(self.ports):
                change = self.signs[k] * dv[self.ports[k]] + self.gaps[k] * dtau
                change += cut * (self.gaps[k] - self.slacks[k])
            response = (self.target[k] - self.forces[k] * change) * self.reciprocals[k]
            move.slacks[k], move.forces[k] = change, response
            if -change > primal * self.slacks[k]:
                primal = -change * self.reciprocals[k]
            if -response > dual * self.forces[k]:
                dual = -response / self.forces[k]
        move.primal, move.dual = 1 / primal, 1 / (dual if dual > -dtau else -dtau)

    @kernel
    def mean_product_after(self, move: Move, primal: float, dual: float) -> float:
        total = 0.0
        for k in range(len(self.slacks)):
            slack = self.slacks[k] + primal * move.slacks[k]
            total += slack * (self.forces[k] + dual * move.forces[k])
        return total / len(self.slacks)

    @kernel
    def recenter(self, move: Move, primal: float, dual: float, goal: float) -> None:
        """Aim as well at the products that these steps would leave far from the goal."""
        for k in range(len(self.slacks)):
            slack = self.slacks[k] + primal * move.slacks[k]
            product = slack * (self.forces[k] + dual * move.forces[k])
            wanted = clip(product, goal / _BAND, goal * _BAND)
            self.target[k] += clip(wanted - product, -_BAND * goal, np.inf)

    @kernel
    def advance(self, move: Move, primal: float, dual: float) -> None:
        """Take the steps, and rescale each side to τ = 1."""
        primal_scale, dual_scale = 1 / (1 + primal * move.dtau), 1 / (1 + dual * move.dtau)
        for k in range(len(self.slacks)):
            self.slacks[k] = (self.slacks[k] + primal * move.slacks[k]) * primal_scale
            self.forces[k] = (self.forces[k] + dual * move.forces[k]) * dual_scale
