"""How a problem lies on the ports of its blocks, and which part holds each junction."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sigflow._jit import Integers, Matrix, Vector
from sigflow.operators.base import Estimate
from sigflow.operators.consensus.junction import JunctionPlan
from sigflow.operators.consensus.part import Lead, PartPlan, PortWeights
from sigflow.operators.consensus.readings import Meter, Reading, pooled
from sigflow.problems.async_form import AsyncForm, Variable


class Layout(ABC):
    """Each port is a copy of a numbered variable. Vectors list the ports block by block.

    Attributes:
        form: The whole problem.
        variables: The variable of each port.
        runs: Each block's ports.
    """

    form: AsyncForm
    variables: Integers
    runs: list[slice]
    weights: PortWeights
    balance: float

    def _number_ports(self, lines: Sequence[Integers]) -> None:
        self.variables = np.concatenate(lines)
        ends = np.cumsum([0, *map(len, lines)]).tolist()
        self.runs = [slice(*each) for each in pairwise(ends)]

    @abstractmethod
    def junctions(self) -> list[Variable]:
        """All the variables in order, as runs that each meet at one junction."""

    @abstractmethod
    def point_at(self, x: Vector, y: Vector) -> Matrix:
        """The ports' values and slopes at a primal and dual point of the problem."""

    @abstractmethod
    def entries(self) -> Integers:
        """The entry of (x, y) that each port stands for."""

    @abstractmethod
    def matrix_signature(self) -> float:
        """A number that other entries in the matrices would very likely change."""

    @functools.cached_property
    def meters(self) -> list[Meter]:
        entries = self.entries()
        return [Meter.of(entries[run], self.form.shape[1]) for run in self.runs]

    def estimate(self, readings: Sequence[Reading]) -> Estimate:
        return pooled(self.meters, readings, self.form.shape)

    def update(self, problem: Any) -> bool:
        """Take on new costs or bounds, if it can."""
        return False

    def details(self) -> dict[str, Any]:
        return {"blocks": len(self.runs), "ports": len(self.variables)}

    def signature(self) -> Vector:
        """Two numbers that other costs, bounds or entries would very likely change."""
        return np.array([self._response(1.0), self.matrix_signature()])

    def has_objective(self) -> bool:
        """False if every prox is a projection, which is the same at any step."""
        return self.form.quadratic is not None or self._response(1.0) != self._response(1e-3)

    def probe(self) -> Vector:
        probe: Vector = np.sin(1.0 + np.arange(sum(self.form.shape)))
        return probe

    def _response(self, step: float) -> float:
        return float(self.probe() @ self.form.ports().proximal(self.probe(), step))

    def plans(self) -> list[PartPlan]:
        """A junction lives with a block that has the most ports at it, and the fewest junctions."""
        junctions = self.junctions()
        starts = np.cumsum([0, *(each.size for each in junctions)])
        places: list[dict[int, Integers]] = [{} for _ in junctions]
        for block, run in enumerate(self.runs):
            numbers = np.searchsorted(starts, self.variables[run], "right") - 1
            order = np.argsort(numbers, kind="stable")
            met, firsts = np.unique(numbers[order], return_index=True)
            for number, at in zip(met, np.split(order, firsts)[1:], strict=True):
                places[number][block] = at
        plans = [
            PartPlan(
                [], [], PortWeights(*(each[run] for each in self.weights)), self.balance, meter
            )
            for run, meter in zip(self.runs, self.meters, strict=True)
        ]
        for number, (junction, ports) in enumerate(zip(junctions, places, strict=True)):
            if not ports:
                continue
            home = min(ports, key=lambda block: (-len(ports[block]), len(plans[block].junctions)))
            slots = {
                k: self.variables[self.runs[k]][at] - starts[number] for k, at in ports.items()
            }
            plans[home].junctions.append(JunctionPlan(number, *junction[1:], slots))
            for block, at in ports.items():
                plans[block].leads.append(Lead(number, home, at, len(ports) > 1))
        return plans
