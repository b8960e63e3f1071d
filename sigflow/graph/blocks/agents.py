"""The stacked blocks of a network's graph. `synthesize` makes them, and users need not."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse
import scipy.special

from sigflow._inputs import AnyMatrix, InputError, as_count, as_matrix, as_vector
from sigflow._jit import Integers, Matrix, Vector, kernel
from sigflow.graph import circuit as ops
from sigflow.graph.blocks.base import (
    LOSSLESS,
    PASSIVE,
    AffineMap,
    Block,
    Bound,
    Sizes,
    as_positions,
    diagonal,
)
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.blocks.terminals import Probe
from sigflow.graph.blocks.timing import Delay
from sigflow.graph.circuit import Circuit, Net
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.operators.consensus.agents import AgentData, AgentProjection


class AgentStack(Block):
    """Every agent's reflection: each wave d that it holds becomes 2 x − d.

    The arguments are those of `AgentData`, and the impedances of each variable on an arc and of
    each private row. The output `x` has each agent's x, and `mean` is their mean.
    """

    kind = "agents"

    def __init__(
        self, arcs: Any, costs: Any, P: Any, B: Any, owners: Any, impedance: Any, weights: Any
    ) -> None:
        self.arcs, self.owners = as_positions("arcs", arcs), as_positions("owners", owners)
        self.costs: Matrix = as_dense(as_matrix("costs", costs))
        size = self.costs.shape[1]
        self.P: AnyMatrix = as_matrix("P", P, size)
        self.B: AnyMatrix = as_matrix("B", B, size)
        self.impedance = _as_impedances("impedance", impedance, size)
        self.weights = _as_impedances("weights", weights, len(self.owners))
        count = len(self.costs)
        lengths = len(self.arcs), self.P.shape[0], self.B.shape[0]
        if lengths != (count, count * size, len(self.owners)) or not (count and self.arcs.all()):
            raise InputError(
                "every agent needs its arcs, its costs and its P, and each row an owner"
            )
        _require_below(count, self.owners)
        self.inputs = ("waves", "private") if len(self.owners) else ("waves",)
        self.outputs = (*self.inputs, "x", "mean")

    @property
    def label(self) -> str:
        return f"{len(self.arcs):,} agents"

    def port_sizes(self, known: Sizes) -> Sizes:
        size = self.costs.shape[1]
        ports = [int(self.arcs.sum()) * size, len(self.owners)][: len(self.inputs)]
        return [*ports, *ports, self.costs.size, size]

    def bound(self) -> Bound:
        return PASSIVE  # in the norm that the impedances weight, which the links and G keep

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        (count, size), d = self.costs.shape, circuit.join(nets)
        projection = AgentProjection(AgentData(self.arcs, self.costs, self.P, self.B, self.owners))
        projection.set_weights(np.append(np.tile(self.impedance, self.arcs.sum()), self.weights))
        c = circuit.respond(_Reflecting(projection=projection), 1.0, 1.0, 0.0, d)
        firsts = (size * (self.arcs.cumsum() - self.arcs)[:, np.newaxis] + np.arange(size)).ravel()
        x = circuit.mix(0.5, circuit.take(c, firsts), 0.5, circuit.take(d, firsts))
        averaging = scipy.sparse.kron(np.full((1, count), 1 / count), diagonal(1.0, size), "csr")
        return [*circuit.split(c, [each.size for each in nets]), x, circuit.affine(averaging, x)]


class _Reflecting(Nonlinearity):
    """The agents' reflection, where a circuit expects a prox. Its impedances are its steps."""

    projection: AgentProjection

    @property
    def label(self) -> str:
        return "a network's agents"

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        self.projection.respond(point, 2.0, -1.0, out)

    def _value(self, z: Vector) -> float:
        raise NotImplementedError("it is only ever simulated")

    def __deepcopy__(self, memo: Any) -> Self:
        return type(self)(projection=self.projection.twin())


class Matched(Nonlinearity):
    """A function whose prox is taken at the step 1 / impedance in each entry."""

    impedances: Vector
    _steps: Vector
    _prox: Callable[[Vector, Vector, Vector], None]

    def __init__(self, function: Nonlinearity, impedances: Any) -> None:
        self.impedances = _as_impedances("impedances", impedances)
        self.function = function.sized(len(self.impedances))
        self._steps, self._prox = np.empty(len(self.impedances)), self.function.prox

    @property
    def size(self) -> int:
        return len(self.impedances)

    @property
    def label(self) -> str:
        return self.function.label

    @property
    def is_convex(self) -> bool:
        return self.function.is_convex

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        for i in range(len(point)):
            self._steps[i] = step[i] / self.impedances[i]
        self._prox(point, self._steps, out)

    def _value(self, z: Vector) -> float:
        return self.function._value(z)


class Swap(Block):
    """G on a network: the wave on each arc goes to the opposite arc."""

    kind = "orthogonal"

    def __init__(self, opposite: Any, variables: int) -> None:
        self.opposite = as_positions("opposite", opposite)
        self.variables = as_count("variables", variables, at_least=1)
        self.size = len(self.opposite) * self.variables
        if not np.array_equal(np.sort(self.opposite), np.arange(len(self.opposite))):
            raise InputError("opposite must list each arc once")

    @property
    def label(self) -> str:
        return "swap"

    def _picks(self) -> Any:
        return (self.variables * self.opposite[:, np.newaxis] + np.arange(self.variables)).ravel()

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        return [AffineMap.linear(diagonal(1.0, sizes[0])[self._picks()])]

    def bound(self) -> Bound:
        return LOSSLESS

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        return [circuit.take(nets[0], self._picks())]


class Activity(Block):
    """For each arc, 1 at the ticks when its sender is awake and neither end is silent, or else 0.

    Args:
        senders: The agent at the start of each arc.
        receivers: The agent at its end.
        p: Each agent's chance of waking at a tick.
        spells: The agent, the start and the stop of each time of silence, end to end.
    """

    kind = "source"
    inputs = ()

    def __init__(self, senders: Any, receivers: Any, p: Any, spells: Any) -> None:
        self.senders = as_positions("senders", senders)
        self.receivers = as_positions("receivers", receivers)
        self.p, self.size = Delay(p).p, len(self.senders)
        self.spells = as_positions("spells", spells)
        if len(self.spells) % 3 or len(self.receivers) != self.size:
            raise InputError("every arc needs its two ends, and every spell three numbers")
        _require_below(len(self.p), self.senders, self.receivers, self.spells[::3])

    @property
    def label(self) -> str:
        return "awake"

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        def clipped(u: Net) -> Net:
            return circuit.respond(Box(0.0, 1.0).sized(u.size), 1.0, 1.0, 0.0, u)

        count, agents = len(self.p), diagonal(1.0, len(self.p))
        if (self.p == 1).all():
            active = circuit.constant(1.0, sizes[0])
        else:  # a normal draw is below the p-quantile with chance p
            draws = circuit.add(ops.Noise, [], count, np.ones(count))
            quantiles = circuit.constant(np.minimum(scipy.special.ndtri(self.p), 1e3), count)
            awake = clipped(circuit.mix(1e30, quantiles, -1e30, draws))
            active = circuit.affine(agents[self.senders], awake)
        if not len(self.spells):
            return [active]
        tick, one = circuit.net(1), np.ones(1)
        later = circuit.affine(np.ones((1, 1)), tick, 1.0)
        circuit.holds.append(ops.Hold(circuit.block, (later,), tick, one, one, 0 * one))
        ends = np.append(self.spells[1::3], self.spells[2::3])
        passed = clipped(circuit.affine(np.ones((len(ends), 1)), tick, 1.0 - ends))
        cut = (agents[self.senders] + agents[self.receivers]) @ agents[self.spells[::3]].T
        silences = circuit.affine(scipy.sparse.hstack([cut, -cut], "csr"), passed)
        return [clipped(circuit.mix(1.0, active, -1.0, silences))]


class WorstAgent(Probe):
    """Records the largest distance of an agent's x from the optimum, or else from their mean."""

    def __init__(self, variables: int, optimum: Any = None) -> None:
        super().__init__()
        self.variables = as_count("variables", variables, at_least=1)
        self.optimum = None if optimum is None else as_vector("optimum", optimum, variables)

    @property
    def is_scalar(self) -> bool:
        return True

    @property
    def label(self) -> str:
        return "disagreement" if self.optimum is None else "distance"

    def port_sizes(self, known: Sizes) -> Sizes:
        return [size and size - size % self.variables for size in known]

    def reduce(self, rows: Matrix) -> Any:
        x = rows.reshape(len(rows), -1, self.variables)
        x -= x.mean(axis=1, keepdims=True) if self.optimum is None else self.optimum
        return np.sqrt(np.einsum("rak,rak->ra", x, x).max(axis=1))


def _as_impedances(name: str, value: Any, size: int | None = None) -> Vector:
    if ((values := as_vector(name, value, size)) <= 0).any():
        raise InputError(f"{name} must be above 0, not {values.min():g}")
    return values


def _require_below(count: int, *agents: Integers) -> None:
    if any((each >= count).any() for each in agents):
        raise InputError(f"an agent's number must be below {count}")
