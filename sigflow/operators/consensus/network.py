"""The layout of a network: a block is a group of agents, and each edge is a junction of two ports.

With equal impedances at its ends, that junction only swaps the two waves.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Integers, Matrix, Vector
from sigflow.nonlinearities.differentiable import Differentiable, SumSquares
from sigflow.nonlinearities.linear import Free
from sigflow.operators.adaptation.impedances import RETUNING_RANGE, Impedances, group_means
from sigflow.operators.base import Estimate
from sigflow.operators.consensus.agents import AgentData, AgentGroup, Agents
from sigflow.operators.consensus.layout import Layout
from sigflow.operators.consensus.part import PortWeights
from sigflow.operators.consensus.readings import Reading
from sigflow.problems.async_form import Variable
from sigflow.problems.network import Network, merged_functions

_TYPICAL_CURVATURE = 0.5  # of a loss's largest
_KINKED_SHARE = 0.5  # of the load that constraints and kinks put on x, which counts as curvature


def network_impedances(network: Network, agents: Agents) -> tuple[Vector, Vector, Vector]:
    """For each variable on an arc; and for each entry of y, as equilibrated and as stiffened.

    An agent's arcs together match the mean curvature of an agent, times about 1/√gap, since
    agreement must travel further where the topology's spectral gap is small.
    """
    topology, (rows, size) = network.topology, network.shape
    reach = math.sqrt(2 + 1 / topology.spectral_gap())
    curvatures, natural, stiffness = np.zeros(size), np.ones(rows), np.ones(rows)
    for P in agents.curvatures.values():
        curvatures += P.diagonal()
    if agents.terms or not curvatures.all():
        form, (smooth, kinked) = network.async_form(), np.zeros((2, rows))
        B: Any = form.B
        whole, squares = Impedances(form), B * B
        stiffness = whole.weights[size:] / whole.natural[size:]
        loads = whole.balance * np.minimum(whole.natural, whole.weights)[size:]
        for number, (_, _, function) in agents.terms.items():
            run = slice(*network.term_starts[number : number + 2])
            if isinstance(function, Differentiable):
                smooth[run] = _TYPICAL_CURVATURE * function.curvature_bound()
            else:
                kinked[run] = loads[run]
        curvatures += (smooth + _KINKED_SHARE * kinked) @ squares
        curvatures = np.where(curvatures > 0, curvatures, whole.balance * whole.natural[:size])
        # A kinked row matches the impedance that a typical agent presents to it.
        compliances = squares @ (len(network.nodes) / (reach * curvatures))
        compliances = np.where(compliances > 0, compliances, 1.0)
        compliances = group_means(compliances, form.sides()[1].groups(rows))
        natural = np.where(smooth > 0, smooth, 1 / compliances)
    return reach * curvatures / len(topology.senders), natural, natural * stiffness


def rows_of_terms(network: Network, terms: list[int]) -> Integers:
    """The terms' entries in y."""
    starts = network.term_starts
    return np.array([row for k in terms for row in range(starts[k], starts[k + 1])], np.int64)


class NetworkLayout(Layout):
    """The variables are a copy of x for each edge, and then each group's private rows.

    Attributes:
        blocks: The groups, for a store to keep.
    """

    def __init__(self, network: Network, count: int) -> None:
        self._network, self.form, agents = network, network.async_form(), Agents.of(network)
        self._B: Any = self.form.B
        topology, size = network.topology, network.shape[1]
        work = size * np.diff(topology.starts)
        for agent, A, _ in agents.terms.values():
            work[agent] += A.size
        groups = topology.groups(count, work)
        edges = self._number_edges(groups)
        held: list[list[int]] = [[] for _ in range(groups.max() + 1)]
        for number, term in agents.terms.items():
            held[groups[term.agent]].append(number)
        self.blocks, lines, all_arcs, all_rows = [], [], [], []
        for group, terms in enumerate(held):
            arcs = np.flatnonzero(groups[topology.receivers] == group)
            rows, first = rows_of_terms(network, terms), sum(each.size for each in self._junctions)
            waves = (size * edges[arcs, np.newaxis] + np.arange(size)).ravel()
            lines.append(np.concatenate([waves, first + np.arange(len(rows))]))
            functions = merged_functions([agents.terms[number] for number in terms])
            self._junctions += [Variable("private", *each) for each in functions]
            members = np.flatnonzero(groups == group)
            self.blocks.append(AgentGroup(AgentData.of(network, agents, members, terms)))
            all_arcs.append(arcs)
            all_rows.append(rows)
        self._number_ports(lines)
        self._arcs, self._rows = np.concatenate(all_arcs), np.concatenate(all_rows)
        self._is_wave = self.variables < size * (edges.max() + 1)
        self._set_weights(*network_impedances(network, agents))
        self._squares = np.zeros((2, network.shape[0]))  # the weight and centre of each, by row
        for number, (_, _, function) in enumerate(network.terms):
            if number not in agents.terms and isinstance(function, SumSquares):
                run = slice(*network.term_starts[number : number + 2])
                self._squares[:, run] = function.weight, function.center

    def _number_edges(self, groups: Integers) -> Integers:
        """Each arc's edge. The edges between two groups are one run, and share a junction."""
        topology, size = self._network.topology, self._network.shape[1]
        firsts = np.flatnonzero(topology.receivers <= topology.senders)
        low, high = np.sort(
            [groups[topology.receivers[firsts]], groups[topology.senders[firsts]]], 0
        )
        pairs = low * len(groups) + high
        firsts = firsts[np.argsort(pairs, kind="stable")]
        edges = np.empty(len(topology.senders), np.int64)
        edges[firsts] = edges[topology.opposite[firsts]] = np.arange(len(firsts))
        sizes = (size * np.unique(pairs, return_counts=True)[1]).tolist()
        self._junctions = [Variable("edges", each, Free().sized(each)) for each in sizes]
        self._crossing = int((low != high).sum())
        return edges

    def _set_weights(self, of_arcs: Vector, natural: Vector, weights: Vector) -> None:
        waves = np.tile(of_arcs, (len(self._arcs), 1))
        natural, first = self._on_ports(waves, natural), self._on_ports(waves, weights)
        least = np.where(first > natural, first, first / RETUNING_RANGE)
        most = np.where(first < natural, first, first * RETUNING_RANGE)
        self.weights, self.balance = PortWeights(natural, first, least, most), 1.0

    def _on_ports(self, of_arcs: Matrix, of_rows: Vector) -> Vector:
        ports = np.empty(len(self.variables))
        ports[self._is_wave], ports[~self._is_wave] = (
            of_arcs[self._arcs].ravel(),
            of_rows[self._rows],
        )
        return ports

    def junctions(self) -> list[Variable]:
        return self._junctions

    def point_at(self, x: Vector, y: Vector) -> Matrix:
        """The waves carry each agent's slope to the others, but only from a start that is given."""
        network, B = self._network, self._B
        slopes: Any = np.zeros_like(network.costs)
        if x.any() or y.any():
            owners = np.repeat([each.agent for each in network.terms], np.diff(network.term_starts))
            parts = y, (owners.astype(np.int64), np.arange(len(y)))
            slopes = scipy.sparse.csr_array(parts, (len(slopes), len(y))) @ B - network.costs
            for agent, P in network.curvatures.items():
                slopes[agent] -= P @ x
        flows = network.topology.flows(slopes - slopes.mean(axis=0))
        waves = np.tile(x, (len(flows), 1))
        return np.array([self._on_ports(waves, B @ x), self._on_ports(flows, -y)])

    def entries(self) -> Integers:
        size = self._network.shape[1]
        entries = self.variables % size
        entries[~self._is_wave] = size + self._rows
        return entries

    def estimate(self, readings: Sequence[Reading]) -> Estimate:
        """A squared loss has no ports, so its y follows from x."""
        estimate, (weights, centers) = super().estimate(readings), self._squares
        estimate.y[:] += weights * (centers - self._B @ estimate.x)
        return estimate

    def matrix_signature(self) -> float:
        x, y = np.split(self.probe(), [self.form.shape[1]])
        P: Any = self.form.quadratic
        return float(y @ (self._B @ x) + (0 if P is None else x @ (P @ x)))

    def details(self) -> dict[str, Any]:
        edges = len(self._network.topology.edges)
        return super().details() | {"edges": edges, "edges_between_blocks": self._crossing}
