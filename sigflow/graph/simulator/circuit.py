"""A graph as a list of operations in order, from which each thread makes steps of its own."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph import checks
from sigflow.graph.blocks import Delay, Probe
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.readings import solution_reading
from sigflow.graph.simulator import steps
from sigflow.graph.simulator.products import DenseProduct, SparseProduct, by_columns
from sigflow.graph.simulator.steps import Clock, Signal, Step
from sigflow.graph.wiring import Endpoint, Port, Wiring
from sigflow.nonlinearities.base import Nonlinearity

_MOST_TICKS = 2**53


class Net(NamedTuple):
    """A signal of the circuit."""

    number: int
    size: int


class Operation(NamedTuple):
    """`make(clock, *inputs, output)` gives the step, from one thread's clock and signals."""

    make: Callable[..., Step]
    inputs: tuple[Net, ...]
    output: Net
    entrywise: bool = False


class Held(NamedTuple):
    name: str
    delay: Delay
    input: Net
    output: Net


class Circuit:
    """Each block's `emit` adds its arithmetic through the methods here. Threads share matrices.

    Attributes:
        p: The mean chance of firing over all delayed entries: a tick is p equivalent iterations.
    """

    def __init__(self, wiring: Wiring, iterations: int) -> None:
        self._source = wiring.copy()
        flat = flatten(wiring)
        checks.check(flat)
        self.dense_limit, self._iterations = wiring.dense_limit, iterations
        self.operations: list[Operation] = []
        self.constants: dict[Net, Vector] = {}
        self._net_count = 0
        self._wiring = resolve(flat, separate_offsets=False)
        self._nets: dict[Port, Net] = {}
        self.delays = self._emit_blocks()
        self.solution = self.join([self._mean(run) for run in solution_reading(self._wiring)])
        self.probes = {name: self._watched(name) for name in self._wiring.names_of(Probe)}
        rates = [np.full(each.output.size, each.delay.p) for each in self.delays]
        self.p = _mean_rate(np.concatenate([np.zeros(0), *rates]))
        if iterations > _MOST_TICKS * self.p:
            raise InputError(f"p = {self.p:g} makes too many ticks for iterations={iterations:,}")

    def __reduce__(self) -> tuple[type["Circuit"], tuple[Wiring, int]]:
        return Circuit, (self._source, self._iterations)  # its operations are closures

    def _emit_blocks(self) -> list[Held]:
        wiring, nets = self._wiring, self._nets
        sizes = checks.signal_sizes(wiring)
        delays = {name: each for name, each in wiring.blocks.items() if isinstance(each, Delay)}
        for name in delays:
            nets[Port(name, "out")] = self._net(sizes[Port(name, "out")])
        instant = wiring.dependencies(name for name in wiring.blocks if name not in delays)
        for name in nx.topological_sort(instant):
            inputs = [nets[signal] for signal in wiring.inputs_of(name)]
            try:
                outputs = wiring.blocks[name].emit(
                    self, inputs, checks.port_sizes(wiring, sizes, name)
                )
            except InputError as error:
                raise InputError(f"block {name!r}: {error}") from error
            for signal, net in zip(wiring.outputs_of(name), outputs, strict=True):
                if net.size != sizes[signal]:
                    raise InputError(
                        f"{signal} gives {net.size} entries, but declares {sizes[signal]}"
                    )
                nets[signal] = net
        return [
            Held(name, delay, nets[wiring.inputs_of(name)[0]], nets[Port(name, "out")])
            for name, delay in delays.items()
        ]

    def _mean(self, signals: Sequence[Port]) -> Net:
        first, *others = map(self.net, signals)
        for count, other in enumerate(others, start=2):
            first = self.mix(1 - 1 / count, first, 1 / count, other)
        return first

    def _watched(self, name: str) -> tuple[Probe, Net]:
        probe = self._wiring.blocks[name]
        assert isinstance(probe, Probe)
        net = self.net(self._wiring.inputs_of(name)[0]) if probe.inputs else self.solution
        if probe.size not in (None, net.size):
            raise InputError(
                f"sizes disagree: x has {net.size} entries, but {name} takes {probe.size}"
            )
        return probe, net

    def net(self, signal: Endpoint) -> Net:
        """The net of a named signal, even one that a pass eliminated."""
        return self._nets[self._wiring.signal(signal)]

    def leading_to(self, nets: Iterable[Net]) -> list[int]:
        """The places in `operations` of those that these nets depend on within a tick."""
        needed, places = set(nets), []
        for place in reversed(range(len(self.operations))):
            if self.operations[place].output in needed:
                needed.update(self.operations[place].inputs)
                places.append(place)
        return places[::-1]

    def divide_loop(self) -> tuple[list[int], list[list[int]]]:
        """The places of the operations that run at every tick, and those that each delay runs.

        An entrywise operation that leads to one random delay alone need only run where that fires.
        """
        every_tick: list[int] = []
        on_demand: list[list[int]] = [[] for _ in self.delays]
        wanted_by: dict[Net, list[int]] = {}

        def want(net: Net, group: list[int]) -> None:
            if wanted_by.setdefault(net, group) is not group:
                wanted_by[net] = every_tick

        for held, group in zip(self.delays, on_demand, strict=True):
            want(held.input, every_tick if held.delay.is_synchronous else group)
        for place, operation in reversed(list(enumerate(self.operations))):
            if operation.output in wanted_by:
                group = wanted_by[operation.output] if operation.entrywise else every_tick
                group.append(place)
                for net in operation.inputs:
                    want(net, group)
        return every_tick[::-1], [group[::-1] for group in on_demand]

    def _net(self, size: int) -> Net:
        self._net_count += 1
        return Net(self._net_count, size)

    def _add(
        self, make: Callable[..., Step], size: int, *inputs: Net, entrywise: bool = False
    ) -> Net:
        self.operations.append(Operation(make, inputs, self._net(size), entrywise))
        return self.operations[-1].output

    def constant(self, value: Any, size: int) -> Net:
        net = self._net(size)
        self.constants[net] = np.full(size, value, np.float64)
        return net

    def samples(self, rows: Matrix) -> Net:
        return self._add(
            lambda clock, out: steps.Feed(samples=rows, clock=clock, out=out), rows.shape[1]
        )

    def scale(self, gain: Any, u: Net) -> Net:
        gains = np.full(u.size, gain, np.float64)

        def make(_: Clock, u: Signal, out: Signal) -> Step:
            return steps.Scale(gains=gains, u=u, out=out)

        return self._add(make, u.size, u, entrywise=True)

    def mix(self, a: float, u: Net, b: float, v: Net) -> Net:
        """a u + b v."""

        def make(_: Clock, u: Signal, v: Signal, out: Signal) -> Step:
            return steps.Mix(a=a, u=u, b=b, v=v, out=out)

        return self._add(make, u.size, u, v, entrywise=True)

    def blend(self, alpha: Callable[[int], float], u: Net, v: Net) -> Net:
        """α u + (1 − α) v."""
        alphas = np.array([alpha(k) for k in range(1, self._iterations + 2)])

        def make(clock: Clock, u: Signal, v: Signal, out: Signal) -> Step:
            return steps.Blend(mix=steps.Mix(u=u, v=v, out=out), alphas=alphas, clock=clock)

        return self._add(make, u.size, u, v, entrywise=True)

    def respond(self, function: Nonlinearity, step: float, a: float, b: float, u: Net) -> Net:
        """a prox(u) + b u."""

        def make(_: Clock, u: Signal, out: Signal) -> Step:
            return steps.Function(function, step=step, a=a, b=b, u=u, out=out)

        return self._add(make, u.size, u, entrywise=function.separable)

    def call(self, fresh: Callable[[], Callable[[Vector, Vector], None]], u: Net, size: int) -> Net:
        """What the kernel `apply(u, out)` writes. Each trial takes its kernel from `fresh`."""
        return self._add(lambda _, u, out: steps.Call(fresh, u, out), size, u)

    def affine(self, matrix: Any, u: Net, offset: Any = 0.0) -> Net:
        """matrix @ u + offset."""
        rows, columns = np.shape(matrix)
        if columns != u.size:
            raise InputError(f"its matrix has {columns} columns, but its inputs {u.size} entries")
        shift, sparse = np.full(rows, offset, np.float64), scipy.sparse.issparse(matrix)

        @functools.cache
        def transposed() -> Any:  # only for a product that something reads
            return scipy.sparse.csr_array(matrix.T) if sparse else by_columns(matrix)

        kind = SparseProduct if sparse else DenseProduct
        return self._add(lambda _, u, out: kind(transposed(), shift, u, out), rows, u)

    def take(self, u: Net, picks: Integers) -> Net:
        """u[picks], for picks that do not repeat."""
        target = self._net(len(picks))
        self._route(u, picks, target, np.arange(len(picks)), opens=True)
        return target

    def split(self, u: Net, sizes: Sequence[int]) -> list[Net]:
        return [u] if len(sizes) == 1 else [self.take(u, run) for run in _runs(sizes)]

    def join(self, parts: Sequence[Net], places: Sequence[Integers] | None = None) -> Net:
        """The parts end to end, or each at its places."""
        if places is None and len(parts) == 1:
            return parts[0]
        sizes = [part.size for part in parts]
        target = self._net(sum(sizes))
        for k, (part, at) in enumerate(zip(parts, places or _runs(sizes), strict=True)):
            self._route(part, np.arange(part.size), target, at, opens=k == 0)
        return target

    def _route(self, u: Net, picks: Integers, out: Net, places: Integers, *, opens: bool) -> None:
        def make(_: Clock, source: Signal, target: Signal) -> Step:
            place_of = np.full(u.size, -1)
            place_of[picks] = places
            ends = {"picks": picks.astype(np.uint32), "places": places.astype(np.uint32)}
            return steps.Route(source=source, target=target, place_of=place_of, opens=opens, **ends)

        self.operations.append(Operation(make, (u,), out))


def _runs(sizes: Sequence[int]) -> list[Integers]:
    ends = np.cumsum(sizes, dtype=np.int64)
    return [np.arange(end - size, end) for size, end in zip(sizes, ends, strict=True)]


def _mean_rate(rates: Vector) -> float:
    if len(rates) == 0:
        return 1.0
    return float(rates[0] if (rates == rates[0]).all() else rates.mean())
