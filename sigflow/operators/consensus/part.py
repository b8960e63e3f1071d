"""What a worker runs: one G block, the signals at its ports, and the junctions that live with it.

With v the junctions' values at the block's ports, one update is

    r = 2 v − d,   u = project(r),   d ← α (d + 2 η (u − v)) + (1 − α) d₀.
"""

import copy
import itertools
from collections.abc import Generator, Iterable
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sigflow._jit import Integers, Matrix, Record, Vector, kernel
from sigflow.operators.adaptation.restarts import Anchor
from sigflow.operators.consensus.junction import Junction, JunctionPlan
from sigflow.operators.consensus.messages import Orders, Restart, Summary, Wave
from sigflow.operators.consensus.readings import Meter, Reading
from sigflow.problems.row_blocks import Block


class Signals(Record):
    """All the state of some ports. A point is a matrix of two rows: primal, then dual."""

    d: Vector
    v: Vector
    point: Matrix  # on the block's side
    origin: Matrix  # at the last restart
    previous: Matrix  # at the last review
    weights: Vector
    impedances: Vector
    age: int  # updates since the last restart

    @classmethod
    def at(cls, point: Matrix, weights: Vector, balance: float) -> "Signals":
        """Signals that stand at a point, and have yet to be restarted."""
        return cls(
            d=np.zeros(len(weights)),
            v=point[0].copy(),
            point=point.copy(),
            origin=point.copy(),
            previous=point.copy(),
            weights=weights.copy(),
            impedances=balance * weights,
        )

    def restart(self, impedances: Vector) -> None:
        primal, dual = self.origin = self.point.copy()
        self.impedances, self.age = impedances, 0
        self.d, self.v = primal + dual / impedances, primal.copy()

    def reading(self, meter: Meter, natural: Vector) -> Reading:
        """A stiff port's slope is better known to the block, and any other's to its junction."""
        u, slopes = self.point
        best = np.where(self.weights > natural, slopes, slopes - (u - self.v) * self.impedances)
        anchor = Anchor(*self.origin)
        anchor.previous = tuple(self.previous)
        rays, proofs = anchor.directions(u, slopes)
        return meter.read([self.v, *rays], [-best, *proofs], self.impedances)

    @kernel
    def absorb(self, r: Vector, relaxation: float, is_anchored: bool) -> None:
        """Take in the projection of r, which has been written to the point's first row."""
        pull = 1 / (self.age + 2) if is_anchored else 0.0
        d, u, dual, origin = self.d, self.point[0], self.point[1], self.origin
        for i in range(len(d)):
            anchor = origin[0, i] + origin[1, i] / self.impedances[i]
            d[i] += (1 - pull) * 2 * relaxation * (u[i] - self.v[i]) + pull * (anchor - d[i])
            dual[i] = (u[i] - r[i]) * self.impedances[i]
        self.age += 1


class Lead(NamedTuple):
    """The ports of a block that go to one junction."""

    junction: int
    home: int  # the part that holds the junction
    places: Integers
    is_shared: bool  # whether another block meets there too


class PortWeights(NamedTuple):
    """For each port: the weight that equilibrates it, the one to start at, and their range."""

    natural: Vector
    first: Vector
    least: Vector
    most: Vector


class PartPlan(NamedTuple):
    """What a part needs besides its block and its signals."""

    leads: list[Lead]
    junctions: list[JunctionPlan]
    weights: PortWeights
    first_balance: float
    meter: Meter


_Script: TypeAlias = Generator[list[Wave], None, None]


class Part:
    """`receive` is quick, and may be called from any thread. `take_turn` does the block's work.

    Attributes:
        updates: How many the block has had in this round.
    """

    def __init__(self, number: int, block: Block) -> None:
        self.number, self.block = number, block

    def ask(self, method: str, *arguments: Any) -> Any:
        return getattr(self.block, method)(*arguments)

    def seat(self, plan: PartPlan, signals: Signals) -> None:
        self._plan, self._signals = plan, copy.deepcopy(signals)
        self._junctions = {each.number: Junction(each) for each in plan.junctions}

    def signals(self) -> Signals:
        return copy.deepcopy(self._signals)

    def reading(self) -> Reading:
        return self._signals.reading(self._plan.meter, self._plan.weights.natural)

    def begin(self, orders: Orders) -> None:
        for junction in self._junctions.values():
            junction.begin(orders)
        self._script, self._has_left, self.updates = self._play(orders), False, 0
        self._replies: dict[int, Vector | None] = {}
        self._awaited = 0

    def receive(self, wave: Wave) -> list[Wave]:
        if not wave.is_reply:
            return self._junctions[wave.junction].receive(wave)
        self._replies[wave.junction] = wave.values
        self._awaited -= 1
        return []

    @property
    def is_ready(self) -> bool:
        return self._awaited == 0 and not self._has_left

    @property
    def is_done(self) -> bool:
        return self._has_left and all(each.is_done for each in self._junctions.values())

    def take_turn(self) -> list[Wave]:
        waves = next(self._script)
        self._awaited = len(waves)
        return waves

    def summary(self) -> Summary:
        delay = max((each.largest_delay for each in self._junctions.values()), default=0)
        return self._summary._replace(largest_delay=delay)

    def _play(self, orders: Orders) -> _Script:
        """The block's round. After each yield, every junction has replied."""
        signals, leads = self._signals, self._plan.leads
        if orders.follows_review:
            signals.previous = signals.point.copy()
        if orders.restart is not None:
            self._retune(orders.restart, orders.balance)
        yield self._send(signals.weights)

        weights, restart_residual = signals.weights.copy(), 0.0
        for lead in leads:
            if (scales := self._replies[lead.junction]) is not None and len(scales):
                weights[lead.places] *= scales
        if orders.restart is not None:
            apart = (signals.point[0] - signals.v) ** 2
            signals.restart(orders.balance * weights)
            restart_residual = float(apart @ signals.impedances)
        factorizations = int(self.block.set_impedances(weights, orders.balance))

        runs_free = orders.staleness is not None and any(lead.is_shared for lead in leads)
        turns: Iterable[int] = itertools.count() if runs_free else range(orders.iterations)
        for _ in turns:
            yield self._send(signals.impedances * signals.d)
            if any(values is None for values in self._replies.values()):
                break
            self._update(orders)
        self._summary = self._summarize(restart_residual, factorizations)
        self._has_left = True
        yield self._send(None)

    def _send(self, values: Vector | None) -> list[Wave]:
        return [
            Wave(home, junction, self.number, False, None if values is None else values.take(at))
            for junction, home, at, _ in self._plan.leads
        ]

    def _update(self, orders: Orders) -> None:
        signals = self._signals
        for lead in self._plan.leads:
            signals.v[lead.places] = self._replies[lead.junction]
        r = 2 * signals.v - signals.d
        self.block.project(r, signals.point[0])
        signals.absorb(r, orders.relaxation, orders.is_anchored)
        self.updates += 1

    def _retune(self, restart: Restart, balance: float) -> None:
        """Stiffen the ports whose dual moved more than their primal, and soften the others."""
        signals, limits = self._signals, self._plan.weights
        if restart.resets_weights:
            signals.weights = limits.first.copy()
        elif (noise := restart.noise) is not None:
            primal, dual = np.abs(signals.point - signals.origin)
            roots = np.sqrt(balance * signals.weights)
            weights = signals.weights * np.sqrt((dual / roots + noise) / (primal * roots + noise))
            signals.weights = np.clip(weights, limits.least, limits.most)

    def _summarize(self, restart_residual: float, factorizations: int) -> Summary:
        signals = self._signals
        apart, impedances = (signals.point[0] - signals.v) ** 2, signals.impedances
        metric = self._plan.first_balance * self._plan.weights.natural
        primal, dual = (signals.point - signals.origin) ** 2
        return Summary(
            residual=float(apart @ impedances),
            restart_residual=restart_residual,
            error=float(apart @ (metric + impedances**2 / metric)),
            primal_move=float(primal @ signals.weights),
            dual_move=float(dual @ (1 / signals.weights)),
            factorizations=factorizations,
            largest_delay=0,
        )
