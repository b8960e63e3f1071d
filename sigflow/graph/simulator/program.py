"""A circuit made ready to run: when each operation runs, and the matrices that threads share."""

import functools
import weakref
from typing import Any

import scipy.sparse

from sigflow.graph import circuit as ops
from sigflow.graph.blocks import Probe
from sigflow.graph.blocks.base import is_sparse
from sigflow.graph.circuit import Net, Operation
from sigflow.graph.emission import circuit_of
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.simulator.products import by_columns
from sigflow.graph.wiring import Endpoint, Wiring
from sigflow.linalg.projectors import projector


class Program:
    """A graph as it was when it was simulated. It is pickled as its wiring.

    Attributes:
        every_tick: The operations that lead to a hold or a link, and must run at every tick.
        on_demand: For each hold, the entrywise operations that lead to it alone. They need only
            run at the entries that fire.
    """

    def __init__(self, wiring: Wiring, *_: int) -> None:  # the first release pickled a count too
        self.wiring = flatten(wiring).copy()
        self.circuit = circuit_of(self.wiring)
        self.probes = {n: each for n, each in self.wiring.blocks.items() if isinstance(each, Probe)}
        self.every_tick, self.on_demand = _divide_loop(self.circuit)
        self.prepared = functools.cache(functools.partial(_prepare, wiring.dense_limit))

    def __reduce__(self) -> tuple[type["Program"], tuple[Wiring]]:
        return Program, (self.wiring,)

    def net(self, signal: Endpoint) -> Net:
        return self.circuit.signals[str(self.wiring.signal(signal))]


_programs: weakref.WeakKeyDictionary[Wiring, tuple[object, Program]] = weakref.WeakKeyDictionary()


def program_of(wiring: Wiring) -> Program:
    """The program of a graph, which is kept for as long as the graph lives and is not edited."""
    version = wiring.edits, wiring.solution, wiring.dense_limit
    known = _programs.get(wiring)
    if known is None or known[0] != version:
        known = _programs[wiring] = version, Program(wiring)
    return known[1]


def _prepare(dense_limit: int, operation: ops.Product | ops.Project) -> Any:
    """A factorisation, or a matrix by columns. It is made only if something reads the result."""
    if isinstance(operation, ops.Project):
        return projector(operation.B, operation.quadratic, limit=dense_limit)
    matrix: Any = operation.matrix
    return scipy.sparse.csr_array(matrix.T) if is_sparse(matrix) else by_columns(matrix)


def _divide_loop(circuit: ops.Circuit) -> tuple[list[Operation], list[list[Operation]]]:
    every_tick: list[Operation] = []
    on_demand: list[list[Operation]] = [[] for _ in circuit.holds]
    wanted_by: dict[Net, list[Operation]] = {}

    def want(reader: Operation, group: list[Operation]) -> None:
        for net in reader.inputs:
            if wanted_by.setdefault(net, group) is not group:
                wanted_by[net] = every_tick

    for link in circuit.links:
        want(link, every_tick)
    for hold, group in zip(circuit.holds, on_demand, strict=True):
        want(hold, every_tick if (hold.p == 1).all() else group)
    for operation in reversed(circuit.operations):
        if operation.output in wanted_by:
            group = wanted_by[operation.output] if _is_entrywise(operation) else every_tick
            group.append(operation)
            want(operation, group)
    return every_tick[::-1], [group[::-1] for group in on_demand]


def _is_entrywise(operation: Operation) -> bool:
    if isinstance(operation, ops.Respond):
        return operation.function.separable
    return isinstance(operation, ops.Scale | ops.Mix | ops.Blend)
