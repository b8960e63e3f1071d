"""The linear part of some agents, as one G block.

With waves rⱼ and impedances wⱼ on its arcs, and rₖ and wₖ on its private rows aₖ, an agent finds

    x = argmin ½ xᵀP x + cᵀx + ½ Σ wⱼ (x − rⱼ)² + ½ Σ wₖ (aₖᵀx − rₖ)².

Squared losses go into P and c, so an agent that has nothing else takes its exact prox.
"""

import copy
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix
from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.pointers import tail
from sigflow.linalg.maps import as_stored, stack_rows
from sigflow.linalg.projectors import Projector
from sigflow.linalg.projectors.choice import FACTOR_LIMIT, unfactored
from sigflow.linalg.projectors.small_blocks import SmallBlocksProjector
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.problems.network import Network, Term
from sigflow.problems.row_blocks import Block

_SMALL = 64  # variables, whose Gram matrix costs next to nothing
_OWN_FACTOR = 2000  # entries, from which an agent gains by a dense factor of its own


class Agents(NamedTuple):
    """A network's data, with the squared losses moved into the quadratic terms."""

    costs: Matrix
    curvatures: dict[int, AnyMatrix]
    terms: dict[int, Term]  # those that are left, by their number in the network

    @classmethod
    def of(cls, network: Network) -> "Agents":
        agents = cls(network.costs.copy(), dict(network.curvatures), {})
        for number, term in enumerate(network.terms):
            agent, A, function = term
            rows, size = A.shape
            is_identity = rows == size == A.size
            if type(function) is not SumSquares or not (is_identity or size <= max(rows, _SMALL)):
                agents.terms[number] = term
                continue
            weighted: Any = A.T * function.weight
            agents.costs[agent] -= weighted @ function.center
            gram, before = weighted @ A, agents.curvatures.get(agent)
            agents.curvatures[agent] = gram if before is None else before + gram
        return agents


class AgentData(NamedTuple):
    """Some agents, side by side."""

    arcs: Integers  # how many each has
    costs: Matrix
    P: AnyMatrix  # one above another
    B: AnyMatrix  # their private rows
    owners: Integers  # of those rows

    @classmethod
    def of(cls, network: Network, agents: Agents, members: Integers, terms: list[int]) -> Self:
        """The members, which are in rising order, with these terms of theirs."""
        held, size = [agents.terms[number] for number in terms], network.shape[1]
        owners = np.searchsorted(members, [each.agent for each in held])
        nothing = np.zeros((size, size)) if size <= _SMALL else scipy.sparse.csr_array((size, size))
        return cls(
            np.diff(network.topology.starts)[members],
            agents.costs[members],
            stack_rows(*(agents.curvatures.get(k, nothing) for k in members.tolist())),
            stack_rows(np.zeros((0, size)), *(each.A for each in held)),
            np.repeat(owners, np.array([each.A.shape[0] for each in held], np.int64)),
        )


class AgentGroup(Block):
    """Its ports are the waves on its agents' arcs, and then their private rows."""

    def __init__(self, data: AgentData) -> None:
        self._data, self.has_cost = (
            data,
            bool(data.costs.any() or as_stored(data.P).count_nonzero()),
        )
        self._projection: AgentProjection | None = None

    def fingerprint(self) -> tuple[int, float]:
        arcs, costs, P, B, _ = self._data
        return 12 * (P.size + B.size) + 80 * int(arcs.sum()) * costs.shape[1], float(costs.sum())

    def _factor(self, weights: Vector) -> None:
        self._projection = self._projection or AgentProjection(self._data)
        self._projection.set_weights(weights)

    def project(self, r: Vector, u: Vector) -> None:
        assert self._projection is not None, "the impedances are set first"
        self._projection.respond(r, 1.0, 0.0, u)


def _spread(stacked: AnyMatrix, owners: Integers, count: int) -> Any:
    """The block-diagonal matrix that has each row in the columns of its owner."""
    rows, size = scipy.sparse.csr_array(stacked), stacked.shape[1]
    columns = rows.indices + size * np.repeat(owners, np.diff(rows.indptr))
    return scipy.sparse.csr_array((rows.data, columns, rows.indptr), (len(owners), count * size))


class AgentProjection(Record):
    """Pools each agent's waves, solves for its x, and gives that x to all its arcs."""

    # The projectors' vectors lie end to end in `work`.
    work: Vector
    starts: Integers
    size: int
    arc_at: Indices  # where in `work` the x begins that each arc meets
    row_at: Indices
    pulls: Vector  # −c, in the places of `work`
    arc_weights: Vector  # of one arc only, if all are alike
    row_weights: Vector
    solves: Sequence[Callable[[Vector], None]]

    def __init__(self, data: AgentData) -> None:
        """Small agents share one projector. It needs `set_weights` before it can project."""
        arcs, costs, P, B, owners = data
        (count, size), order = costs.shape, np.argsort(owners, kind="stable")
        agents, owners, B = np.arange(count), owners[order], B[order]
        x_at, row_at = size * agents, size * count + np.arange(len(owners))
        lengths = [size * count + len(owners)]
        projectors: list[Projector]
        if not len(owners) and size <= _SMALL:
            projectors = [SmallBlocksProjector(as_stored(P).dense())]
        elif B.size + P.size <= _OWN_FACTOR * count:
            B, P = _spread(B, owners, count), _spread(P, agents.repeat(size), count)
            projectors = [unfactored(B, P, FACTOR_LIMIT)]
        else:
            ends = np.searchsorted(owners, np.arange(count + 1))
            x_at, row_at = x_at + ends[:-1], size * (owners + 1) + np.arange(len(owners))
            lengths = (size + np.diff(ends)).tolist()
            pairs = ((B[ends[k] : ends[k + 1]], P[k * size : (k + 1) * size]) for k in agents)
            projectors = [unfactored(*pair, FACTOR_LIMIT) for pair in pairs]
        self.size, self.arc_at = size, x_at.repeat(arcs).astype(np.uint32)
        self.row_at = row_at[np.argsort(order)].astype(np.uint32)
        self.starts = np.cumsum([0, *lengths])
        self.pulls = np.zeros(self.starts[-1])
        self.arc_weights = self.row_weights = np.zeros(0)
        self.pulls[x_at[:, np.newaxis] + np.arange(size)] = -costs
        self._use(projectors)

    def _use(self, projectors: list[Projector]) -> None:
        self._projectors, self.solves = projectors, [each.solve for each in projectors]
        self.work = np.zeros(len(self.pulls))

    def twin(self) -> Self:
        """A projection for another thread, which shares the factors."""
        twin = copy.copy(self)
        twin._use([each.twin() for each in self._projectors])
        return twin

    def set_weights(self, weights: Vector) -> None:
        wave_at = (self.arc_at[:, np.newaxis] + np.arange(self.size)).ravel()
        of_arcs = weights[: len(wave_at)].reshape(-1, self.size)
        self.arc_weights = (of_arcs[0] if (of_arcs == of_arcs[0]).all() else of_arcs).flatten()
        self.row_weights = weights[len(wave_at) :].copy()
        pooled = np.bincount(np.append(wave_at, self.row_at), weights).astype(np.float64)
        for k, projector in enumerate(self._projectors):
            projector.set_weights(pooled[self.starts[k] : self.starts[k + 1]])

    @kernel
    def respond(self, r: Vector, a: float, b: float, out: Vector) -> None:
        """out = a u + b r, where u is the projection of r."""
        work, pulls, size, weights = self.work, self.pulls, self.size, self.arc_weights
        arc_at, row_at, waves = self.arc_at, self.row_at, size * len(self.arc_at)
        stride = size if len(weights) > size else 0
        for i in range(len(work)):
            work[i] = pulls[i]
        for arc in range(len(arc_at)):
            x, wave, j = tail(work, arc_at[arc]), tail(r, arc * size), 0
            while j < size:  # a `for` would first prepare to vectorise so short a loop
                x[j] += tail(weights, arc * stride)[j] * wave[j]
                j += 1
        for k in range(len(row_at)):
            work[row_at[k]] = r[waves + k]
        for k in range(len(self.solves)):
            self.solves[k](work[self.starts[k] : self.starts[k + 1]])
        for arc in range(len(arc_at)):
            x, wave, j = tail(work, arc_at[arc]), tail(r, arc * size), 0
            while j < size:
                tail(out, arc * size)[j] = a * x[j] + b * wave[j]
                j += 1
        for k in range(len(row_at)):
            out[waves + k] = (a + b) * r[waves + k] + a * work[row_at[k]] / self.row_weights[k]
