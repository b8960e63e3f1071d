"""A graph as plain data: primitive operations on numbered signals, which are called nets.

Blocks write a circuit, and back ends read it. At each tick the `operations` run in order, from what
the `holds` and `links` hold; then all of those take their inputs at once. A net has one writer.
"""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import AnyMatrix, InputError
from sigflow._jit import Integers, Matrix, Vector
from sigflow.linalg.maps import LinearMap
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.rounding import FixedPoint


class Net(NamedTuple):
    number: int
    size: int


@dataclass(eq=False)
class Operation:
    """Writes `output` from `inputs`, which the formulas below call u and v."""

    block: str  # the name of the block that it is a part of
    inputs: tuple[Net, ...]
    output: Net

    def stream(self, trial: int) -> int:
        """What is random draws from `Generator(seed, stream)`, which no other block affects."""
        return (trial << 32) + zlib.crc32(self.block.encode(errors="replace"))


@dataclass(eq=False)
class Constant(Operation):
    values: Vector


@dataclass(eq=False)
class Samples(Operation):
    """Row n at tick n, and then zeros."""

    rows: Matrix


@dataclass(eq=False)
class Input(Operation):
    """What the caller gives at each tick, under the block's name."""


@dataclass(eq=False)
class Noise(Operation):
    """std · a standard normal draw at each tick, as `simulator.sources.Gaussian` defines it."""

    std: Vector


@dataclass(eq=False)
class Scale(Operation):
    """gains · u, entry by entry."""

    gains: Vector


@dataclass(eq=False)
class Mix(Operation):
    """a u + b v."""

    a: float
    b: float


@dataclass(eq=False)
class Blend(Operation):
    """α u + (1 − α) v, with α = schedule(k) during the equivalent iteration k = 1, 2, …."""

    schedule: Callable[[int], float]


@dataclass(eq=False)
class Respond(Operation):
    """a prox(u) + b u, with the prox of the sized `function` at `step`."""

    function: Nonlinearity
    step: float
    a: float
    b: float


@dataclass(eq=False)
class Product(Operation):
    """matrix @ u + offset. The matrix is dense or sparse, and is shared with its block."""

    matrix: Any
    offset: Vector


@dataclass(eq=False)
class Accumulate(Operation):
    """(Σ 2^shifts[k] · matrices[k] @ inputs[k] + offset) / 2^shift, rounded to the output's format.

    It works on the integers that its nets hold. The matrices are sparse, and the sum is below 2⁶².
    """

    matrices: Sequence[Any]
    shifts: Sequence[int]
    offset: Integers
    shift: int


@dataclass(eq=False)
class Transform(Operation):
    """The product of a matrix-free map, or of its transpose, with u."""

    transform: LinearMap
    transposed: bool


@dataclass(eq=False)
class Project(Operation):
    """The (x, B x) that minimises ½ xᵀ quadratic x + ½ ‖(x, B x) − u‖²."""

    B: AnyMatrix | LinearMap
    quadratic: AnyMatrix | None


@dataclass(eq=False)
class Take(Operation):
    """u[picks], for picks that do not repeat."""

    picks: Integers


@dataclass(eq=False)
class Join(Operation):
    """output[places[k]] = inputs[k]."""

    places: Sequence[Integers]


@dataclass(eq=False)
class Hold(Operation):
    """At each tick entry i fires with chance p[i], and then output += relaxation · (u − output).

    `simulator.holds.Firing` defines the draws. If every p is 1 there are none.
    """

    p: Vector
    relaxation: Vector
    initial: Vector


@dataclass(eq=False)
class Transmit(Operation):
    """Sends each packet u[starts[j] : starts[j + 1]] at each tick, unless v[j] is there and 0.

    A packet that is not lost arrives from least[j] to most[j] ticks later. If nothing newer has
    arrived by then, output += relaxation · (packet − output). At each tick all the packets draw
    for their losses, if any `loss` is positive; and then for their latencies, if any has a range.

    Attributes:
        sent: Counts each packet's departures.
        delivered: Counts the arrivals that were not dropped.
        loss: The chance of a loss at the first tick.
        after_loss: The chance at the tick after a loss.
        after_success: The chance at any other tick.
    """

    sent: Net
    delivered: Net
    starts: Integers
    loss: Vector
    after_loss: Vector
    after_success: Vector
    least: Integers
    most: Integers
    relaxation: Vector
    initial: Vector


@dataclass(eq=False, repr=False)
class Circuit:
    """Each block's `emit` adds its arithmetic through the methods here.

    Attributes:
        dense_limit: The most entries of a dense matrix that may be made.
        signals: The net of each signal, as "block.port", even of one that a pass eliminated.
        inputs: The net of each `Input` block.
        outputs: The net that each `Output` block reads.
        probes: The net that each probe watches.
        formats: That of each net in fixed point. Whatever writes such a net rounds to it.
        solution: The net of x.
        p: The mean chance of firing over all entries of holds: a tick is p equivalent iterations.
        block: The name of the block that is being written.
    """

    dense_limit: int
    operations: list[Operation] = field(default_factory=list)
    holds: list[Hold] = field(default_factory=list)
    links: list[Transmit] = field(default_factory=list)
    nets: list[Net] = field(default_factory=list)
    signals: dict[str, Net] = field(default_factory=dict)
    inputs: dict[str, Net] = field(default_factory=dict)
    outputs: dict[str, Net] = field(default_factory=dict)
    probes: dict[str, Net] = field(default_factory=dict)
    formats: dict[Net, FixedPoint] = field(default_factory=dict)
    solution: Net = field(init=False)
    p: float = 1.0
    block: str = ""

    @property
    def held(self) -> list[Net]:
        """The nets from which, with the time and the inputs, all the others follow."""
        of_links = (net for each in self.links for net in (each.output, each.sent, each.delivered))
        return [*(each.output for each in self.holds), *of_links]

    def leading_to(self, nets: Iterable[Net]) -> list[Operation]:
        """The operations that these nets depend on within a tick, in order."""
        needed, found = set(nets), []
        for operation in reversed(self.operations):
            if operation.output in needed:
                needed.update(operation.inputs)
                found.append(operation)
        return found[::-1]

    def net(self, size: int) -> Net:
        self.nets.append(Net(len(self.nets), size))
        return self.nets[-1]

    def add(self, kind: type[Operation], inputs: Sequence[Net], size: int, *fields: Any) -> Net:
        self.operations.append(kind(self.block, tuple(inputs), self.net(size), *fields))
        return self.nets[-1]

    def constant(self, value: Any, size: int) -> Net:
        return self.add(Constant, [], size, np.full(size, value, np.float64))

    def samples(self, rows: Matrix) -> Net:
        return self.add(Samples, [], rows.shape[1], rows)

    def scale(self, gain: Any, u: Net) -> Net:
        return self.add(Scale, [u], u.size, np.full(u.size, gain, np.float64))

    def mix(self, a: float, u: Net, b: float, v: Net) -> Net:
        return self.add(Mix, [u, v], u.size, a, b)

    def blend(self, schedule: Callable[[int], float], u: Net, v: Net) -> Net:
        return self.add(Blend, [u, v], u.size, schedule)

    def respond(self, function: Nonlinearity, step: float, a: float, b: float, u: Net) -> Net:
        return self.add(Respond, [u], u.size, function, step, a, b)

    def affine(self, matrix: Any, u: Net, offset: Any = 0.0) -> Net:
        rows, columns = np.shape(matrix)
        if columns != u.size:
            raise InputError(f"its matrix has {columns} columns, but its inputs {u.size} entries")
        return self.add(Product, [u], rows, matrix, np.full(rows, offset, np.float64))

    def take(self, u: Net, picks: Integers) -> Net:
        return self.add(Take, [u], len(picks), picks)

    def split(self, u: Net, sizes: Sequence[int]) -> list[Net]:
        return [u] if len(sizes) == 1 else [self.take(u, run) for run in _runs(sizes)]

    def join(self, parts: Sequence[Net], places: Sequence[Integers] | None = None) -> Net:
        """The parts end to end, or each at its places."""
        if places is None and len(parts) == 1:
            return parts[0]
        sizes = [part.size for part in parts]
        return self.add(Join, parts, sum(sizes), places or _runs(sizes))

    def link(
        self,
        inputs: Sequence[Net],
        outputs: Sequence[Net],
        packet_sizes: Any,
        chances: Sequence[Any],
        latency: Sequence[Any],
        relaxation: Any,
        initial: Any,
    ) -> None:
        """Add a `Transmit`, given its three outputs, three chances and two latencies in order."""
        (out, sent, delivered), count = outputs, len(packet_sizes)
        least, most = (np.full(count, each, np.int64) for each in latency)
        if most.max() > 1 and (entries := int(most.max()) * out.size) > self.dense_limit:
            raise InputError(
                f"it would keep {entries:,} numbers on their way, and the graph's dense_limit is "
                f"{self.dense_limit:,}"
            )
        starts = np.cumsum([0, *packet_sizes], dtype=np.int64)
        loss, after_loss, after_success = (np.full(count, each, np.float64) for each in chances)
        eta, first = (np.full(out.size, each, np.float64) for each in (relaxation, initial))
        fields = starts, loss, after_loss, after_success, least, most, eta, first
        self.links.append(Transmit(self.block, tuple(inputs), out, sent, delivered, *fields))


def _runs(sizes: Sequence[int]) -> list[Integers]:
    ends = np.cumsum(sizes, dtype=np.int64)
    return [np.arange(end - size, end) for size, end in zip(sizes, ends, strict=True)]
