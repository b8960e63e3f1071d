"""Who talks to whom in a network of agents, as arrays."""

import functools
import itertools
from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from sigflow._inputs import InputError
from sigflow._jit import Integers, Matrix

_LANCZOS_STEPS = 16


class Topology:
    """A connected graph on agents that are numbered in the order of its nodes.

    Each edge is two arcs, one in each direction. Arcs are listed by the agent that receives.

    Attributes:
        starts: Where each agent's arcs begin, and where the last agent's end.
        senders: The agent that sends on each arc.
        receivers: The agent that it reaches.
        opposite: The arc that runs the other way.
    """

    def __init__(self, graph: Any) -> None:
        import networkx as nx  # slow to import, and most solves have no topology

        if not isinstance(graph, nx.Graph):
            raise InputError(f"topology must be a networkx graph, not a {type(graph).__name__}")
        if not len(graph):
            raise InputError("topology has no nodes")
        if graph.is_directed():
            raise InputError(f"topology is directed{_one_way(graph)}; waves must go both ways")
        self.nodes: tuple[Hashable, ...] = tuple(graph)
        self.numbers = numbers = {node: k for k, node in enumerate(self.nodes)}
        # Parallel edges count once, and an edge from a node to itself says nothing.
        rows = [[numbers[j] for j in near if j != i] for i, near in graph.adjacency()]
        if len(rows) == 1:
            rows = [[0]]  # a lone agent talks to itself
        self.starts = np.cumsum([0, *map(len, rows)])
        self.senders = np.fromiter(itertools.chain.from_iterable(map(sorted, rows)), np.int64)
        self.receivers = np.repeat(np.arange(len(rows)), np.diff(self.starts))
        self.opposite: Integers = np.argsort(self.senders, kind="stable")
        order, _ = self._search
        if len(order) < len(rows):
            stranded = self.nodes[np.setdiff1d(np.arange(len(rows)), order)[0]]
            raise InputError(
                f"topology is disconnected: node {stranded!r} cannot reach node {self.nodes[0]!r}"
            )

    def number_of(self, node: Hashable) -> int:
        if node not in self.numbers:
            raise InputError(f"node {node!r} is not in the topology")
        return self.numbers[node]

    @property
    def edges(self) -> Integers:
        """The arc of each edge that goes to the lower number."""
        return np.flatnonzero(self.receivers < self.senders)

    def adjacency(self) -> Any:
        # SciPy 1.14's shortest paths take only indices of 32 bits.
        senders, starts = self.senders.astype(np.int32), self.starts.astype(np.int32)
        parts = np.ones(len(senders)), senders, starts
        return scipy.sparse.csr_array(parts, shape=2 * (len(self.nodes),))

    @functools.cached_property
    def _search(self) -> tuple[Any, Any]:
        """The agents in breadth-first order from the first, and each one's parent."""
        return csgraph.breadth_first_order(self.adjacency(), 0)

    def spectral_gap(self) -> float:
        """About the least positive eigenvalue of the normalised Laplacian; never below it.

        Lanczos's method starts from the hops to a far agent, which are smooth already.
        """
        adjacency, roots = self.adjacency(), np.sqrt(np.diff(self.starts))
        hops = csgraph.dijkstra(adjacency, indices=self._search[0][-1], unweighted=True)
        basis, images = np.zeros((2, _LANCZOS_STEPS + 1, len(roots)))
        basis[0], vector, count = roots / np.linalg.norm(roots), roots * hops, 1
        while count < len(basis):
            before = np.linalg.norm(vector)
            for _ in range(2):
                vector = vector - basis[:count] @ vector @ basis[:count]
            if not (length := np.linalg.norm(vector)) > 1e-8 * before:
                break
            basis[count] = vector / length
            images[count] = vector = basis[count] - adjacency @ (basis[count] / roots) / roots
            count += 1
        return float(np.linalg.eigvalsh(basis[1:count] @ images[1:count].T).min(initial=2.0))

    def flows(self, supplies: Matrix) -> Matrix:
        """A row for each arc, opposite on opposite arcs, whose sums by receiver are the supplies.

        The supplies must sum to zero. They are carried along a spanning tree.
        """
        (order, parents), carried = self._search, supplies.copy()
        for agent in order[:0:-1].tolist():
            carried[parents[agent]] += carried[agent]
        down = np.flatnonzero(parents[self.receivers] == self.senders)
        flows = np.zeros((len(self.senders), supplies.shape[1]))
        flows[down] = carried[self.receivers[down]]
        flows[self.opposite[down]] = -flows[down]
        return flows

    def groups(self, count: int, work: Integers) -> Integers:
        """Each agent's group, with even work and few edges between groups, found by METIS.

        There are `count` or fewer, and groups with near numbers tend to be neighbours.
        """
        if count == 1 or count >= len(self.nodes):
            return np.arange(len(self.nodes)) * (count > 1)
        import pymetis

        adjacency = pymetis.CSRAdjacency(self.starts, self.senders)
        weights = np.ceil(100 * work / work.mean()).astype(np.int64)
        _, groups = pymetis.part_graph(count, adjacency, vweights=weights, recursive=True)
        return np.unique(groups, return_inverse=True)[1].astype(np.int64)


def _one_way(graph: Any) -> str:
    edges = (edge for edge in graph.edges() if not graph.has_edge(edge[1], edge[0]))
    edge = next(edges, next(iter(graph.edges()), None))
    return "" if edge is None else f", as from node {edge[0]!r} to node {edge[1]!r}"
