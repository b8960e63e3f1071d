"""A network of agents, each with its own part of a problem in one shared x."""

import copy
import functools
import itertools
from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_count
from sigflow._jit import Matrix, Vector
from sigflow.linalg.maps import LinearMap, StoredMatrix, stack_rows
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Box
from sigflow.nonlinearities.losses import Quadratic
from sigflow.nonlinearities.smooth import Smooth
from sigflow.nonlinearities.stack import stack
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite, domain_of
from sigflow.problems.topology import Topology

_DENSE_IDENTITY = 64


class Term(NamedTuple):
    """function(A x), which one agent holds."""

    agent: int
    A: AnyMatrix
    function: Nonlinearity


class Network(Problem):
    """Minimise Σ fᵢ(x), where only agent i knows fᵢ, and it talks only to its neighbours.

    Args:
        topology: A connected, undirected networkx graph, whose nodes are the agents.
        local: For each node, its problem in x: a linear or quadratic program, a model, a loss or
            a nonlinearity. A mapping; or a list, in the topology's order. A node that is left out,
            or has None, only relays.
        size: The number of variables, if no agent tells it.

    Attributes:
        nodes: The agents, in the topology's order.

    A Result's y lists each agent's rows, in that order. It goes on with an entry for each
    variable of each agent that has bounds or a penalty. `rows_of` tells whose entries are which.

    >>> import networkx as nx, sigflow as sf
    >>> local = {0: sf.models.least_squares([[1]], [1]), 2: sf.models.least_squares([[1]], [5])}
    >>> sf.solve(sf.Network(nx.path_graph(3), local)).x.round(4)
    array([3.])
    """

    def __init__(
        self, topology: Any, local: Mapping[Any, Any] | Sequence[Any], *, size: int | None = None
    ) -> None:
        self.topology = Topology(topology)
        self.nodes = self.topology.nodes
        held = self._held(local)
        size = _common_size(held, self.nodes, size)
        self.costs: Matrix = np.zeros((len(self.nodes), size))
        self.curvatures: dict[int, AnyMatrix] = {}
        self.terms: list[Term] = []
        self.offset, self._penalties = 0.0, list[Term]()
        identity: Any = scipy.sparse.eye_array(size, format="csr")
        self._identity = identity.toarray() if size <= _DENSE_IDENTITY else identity
        for agent, given in held.items():
            try:
                self._take(agent, given)
            except InputError as error:
                raise InputError(f"node {self.nodes[agent]!r}: {error}") from None
        self.terms += self._penalties
        self._sense = self._common_sense(held)

    def _held(self, local: Any) -> dict[int, Problem | Nonlinearity]:
        if isinstance(local, Mapping):
            if strangers := [node for node in local if node not in self.topology.numbers]:
                raise InputError(f"local has node {strangers[0]!r}, which is not in the topology")
            local = [local.get(node) for node in self.nodes]
        elif not isinstance(local, Sequence) or isinstance(local, str):
            raise InputError(f"local must map each node to its problem, not be {local!r}")
        elif len(local) != len(self.nodes):
            raise InputError(f"local has {len(local)} entries for {len(self.nodes)} nodes")
        for node, given in zip(self.nodes, local, strict=True):
            if not isinstance(given, Problem | Nonlinearity | Smooth | None):
                raise InputError(
                    f"node {node!r} must hold a problem, a nonlinearity or None, "
                    f"not a {type(given).__name__}"
                )
        return {
            agent: given if isinstance(given, Problem | Nonlinearity) else Composite(given, None)
            for agent, given in enumerate(local)
            if given is not None
        }

    def _take(self, agent: int, given: Problem | Nonlinearity) -> None:
        if isinstance(given, Nonlinearity):
            self._take_penalty(agent, given.sized(self.costs.shape[1]))
            return
        form = given.async_form()
        B, start = form.B.array if isinstance(form.B, StoredMatrix) else form.B, 0
        if isinstance(B, LinearMap):
            raise InputError("an agent needs the entries of its matrix, not a fast transform")
        for _, rows, function in form.outputs:
            if rows:
                A = B if rows == B.shape[0] else B[start : start + rows]
                self.terms.append(Term(agent, A, function))
            start += rows
        functions, sizes = ([each[k] for each in form.inputs] for k in (2, 1))
        self._take_penalty(agent, stack(functions, sizes))
        if form.quadratic is not None:
            self.curvatures[agent] = form.quadratic
        smooth = getattr(given, "smooth", None)
        offset = smooth.offset if isinstance(smooth, Quadratic) else getattr(given, "offset", 0.0)
        self.offset += given.sense * offset

    def _take_penalty(self, agent: int, function: Nonlinearity) -> None:
        if isinstance(function, Box):
            self.costs[agent] = function.cost
            if np.isinf(function.lower).all() and np.isinf(function.upper).all():
                return
            function = Box.trusting(function.lower, function.upper, np.zeros(len(function.cost)))
        elif type(function) is SumSquares and not function.weight.any():
            return
        self._penalties.append(Term(agent, self._identity, function))

    def _common_sense(self, held: dict[int, Any]) -> float:
        senses = {k: each.sense for k, each in held.items() if isinstance(each, Problem)}
        if not (maximizers := [k for k, sense in senses.items() if sense < 0]):
            return 1.0
        with_losses = {each.agent for each in self.terms if not isinstance(each.function, Box)}
        for k, sense in senses.items():
            if sense > 0 and (self.costs[k].any() or k in self.curvatures or k in with_losses):
                raise InputError(
                    f"node {self.nodes[maximizers[0]]!r} maximises, "
                    f"but node {self.nodes[k]!r} minimises"
                )
        return -1.0

    @functools.cached_property
    def term_starts(self) -> list[int]:
        """Where each term's entries begin in y, and where the last ends."""
        starts: list[int] = np.cumsum([0, *(each.A.shape[0] for each in self.terms)]).tolist()
        return starts

    @property
    def shape(self) -> tuple[int, int]:
        return self.term_starts[-1], self.costs.shape[1]

    @property
    def sense(self) -> float:
        return self._sense

    def rows_of(self, node: Hashable) -> list[int]:
        """The entries of a Result's y, or of its certificate, that belong to a node."""
        agent, starts = self.topology.number_of(node), self.term_starts
        owned = (k for k, term in enumerate(self.terms) if term.agent == agent)
        return [row for k in owned for row in range(starts[k], starts[k + 1])]

    def async_form(self) -> AsyncForm:
        """All the agents' data in one place. It is what an answer is checked on."""
        return self._pooled

    @functools.cached_property
    def _pooled(self) -> AsyncForm:
        size = self.shape[1]
        B = stack_rows(np.zeros((0, size)), *(each.A for each in self.terms))
        outputs = {f"z{k}": each for k, each in enumerate(merged_functions(self.terms))}
        P: Any = None
        for each in self.curvatures.values():
            P = each if P is None else P + each
        x = Box.trusting(*self._common_bounds(), self.costs.sum(axis=0))
        return AsyncForm.trusting(B, {"x": (size, x)}, outputs or {"z": (0, Box())}, P)

    def _common_bounds(self) -> tuple[Vector, Vector]:
        """They keep x within every agent's bounds. If they cross, the rows will tell whose do."""
        lower, upper = np.full((2, self.shape[1]), [[-np.inf], [np.inf]])
        for _, _, function in self._penalties:
            least, most = function.enclosure(len(lower))
            lower, upper = np.maximum(lower, least), np.minimum(upper, most)
        crossed = lower > upper
        return np.where(crossed, -np.inf, lower), np.where(crossed, np.inf, upper)

    def without_objective(self) -> Self:
        search = copy.copy(self)
        vars(search).pop("_pooled", None)
        search.costs, search.curvatures, search.offset = np.zeros_like(self.costs), {}, 0.0
        search.terms = [
            each._replace(function=domain_of(each.function, each.A.shape[0])) for each in self.terms
        ]
        return search

    def __repr__(self) -> str:
        counts = len(self.nodes), len(self.topology.edges), self.shape[1]
        return "<Network: {} agents, {} edges, {} variables>".format(*counts)


def merged_functions(terms: Sequence[Term]) -> Iterator[tuple[int, Nonlinearity]]:
    """The terms' sizes and functions, with each run of one kind as a single function."""
    for _, run in itertools.groupby(terms, lambda term: _kind(term.function)):
        functions, sizes = zip(*((each.function, each.A.shape[0]) for each in run), strict=True)
        yield sum(sizes), stack(functions, sizes)


def _kind(function: Nonlinearity) -> Hashable:
    if isinstance(function, Box):
        return Box
    return type(function) if function.separable and function.per_entry else object()


def _common_size(held: dict[int, Any], nodes: Sequence[Hashable], size: int | None) -> int:
    teller = "size is"
    size = None if size is None else as_count("size", size, at_least=1)
    for agent, given in held.items():
        try:
            own = given.size if isinstance(given, Nonlinearity) else given.shape[1]
        except InputError as error:
            raise InputError(f"node {nodes[agent]!r}: {error}") from None
        if size is None:
            teller, size = f"node {nodes[agent]!r} has", own
        elif own not in (None, size):
            raise InputError(f"node {nodes[agent]!r} has {own} variables, but {teller} {size}")
    if size is None:
        raise InputError("no agent tells the number of variables; give it as size")
    return size
