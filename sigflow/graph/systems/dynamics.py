"""How a change in what the delays hold, or in an input, passes through a graph in one tick."""

from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph import checks
from sigflow.graph.blocks import Delay, Gain, Link, Noise
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.elimination import eliminate, sources_of
from sigflow.graph.passes.settling import counts_in_use, unit_delays
from sigflow.graph.wiring import Port, Wiring


class Unmodelled(InputError):
    """The graph is valid, but beyond what this analysis covers."""


class Dynamics:
    """The part of a flat, valid graph that lies between its states, inputs and outputs.

    Everything else, such as a constant or the draws of a `Noise`, is the same in any two runs.

    Attributes:
        delays: The unit delays, in the order of the state. A link or a longer delay is several.
        states: The signals that they hold.
        nonlinear: The blocks on the way that are not affine.
        p: For each entry of the state, the chance that it takes its input at a tick.
        relaxation: The share of that input which it then takes.
        packets: A number for each entry. Those with the same number fire together.
    """

    def __init__(
        self, flat: Wiring, inputs: Sequence[str] = (), outputs: Sequence[str] = ()
    ) -> None:
        wiring = _leading_to(flat, [*flat.names_of(Memory), *outputs], keep=inputs)
        sizes = wiring.told_sizes
        memories = {n: each for n, each in wiring.blocks.items() if isinstance(each, Memory)}
        if any(each.formats for each in memories.values()):
            raise Unmodelled("it is in fixed point, and rounding jumps")
        count = sum(each.ticks * sizes[Port(name, "out")] for name, each in memories.items())
        _allow(wiring, count, count)
        if counts := counts_in_use(wiring):
            raise Unmodelled(f"the count {min(counts)} is used, and it grows with time")
        packets = {}
        for name, block in wiring.blocks.items():
            if isinstance(block, Link):
                lengths = _packet_lengths(name, block, sizes[Port(name, "out")])
                packets[name] = np.repeat(np.arange(block.count), lengths)
                arrival = np.repeat(1 - np.full(block.count, block.loss), lengths)
                wiring.blocks[name] = Delay(arrival, block.relaxation, ticks=block.ticks)
            elif isinstance(block, Noise):
                wiring.blocks[name] = Gain(1.0)
        self.wiring = wiring = unit_delays(wiring)
        self.sizes = checks.signal_sizes(wiring)
        self.delays = {n: each for n, each in wiring.blocks.items() if isinstance(each, Delay)}
        self.states = [Port(name, "out") for name in self.delays]
        moving = _reached(wiring.structure, [*self.delays, *inputs]) - {*self.delays, *inputs}
        between = [name for name, each in wiring.blocks.items() if name in moving and each.outputs]
        self._affine = [name for name in between if wiring.blocks[name].is_affine]
        self.nonlinear = [name for name in between if not wiring.blocks[name].is_affine]
        self.p = self._by_entry(each.p for each in self.delays.values())
        self.relaxation = self._by_entry(each.relaxation for each in self.delays.values())
        self.packets: Integers = np.arange(count)
        start = 0
        for state in self.states:
            if state.block in packets:
                self.packets[start : start + self.sizes[state]] = start + packets[state.block]
            start += self.sizes[state]

    def _by_entry(self, values: Iterable[Vector]) -> Vector:
        lengths = (self.sizes[each] for each in self.states)
        return np.concatenate([np.zeros(0), *map(np.full, lengths, values)])

    def into(self, names: Iterable[str], others: Sequence[Port]) -> Matrix:
        """The matrix from the states, and then these other signals, to these blocks' inputs."""
        causes = [*self.states, *others]
        effects = [self.wiring.inputs_of(name)[0] for name in names]
        height, width = (sum(self.sizes[each] for each in side) for side in (effects, causes))
        _allow(self.wiring, height, width)
        affine = set(self._affine)
        still = sources_of(self.wiring, self._affine)
        still += [each for each in effects if each.block not in affine]
        forms = eliminate(self.wiring, self.sizes, self._affine, [*dict.fromkeys(causes + still)])
        rows = [as_dense(forms[each].matrix[:, :width]) for each in effects]
        return np.vstack([np.zeros((0, width)), *rows])


def _reached(structure: "nx.DiGraph[str]", names: list[str]) -> set[str]:
    return {name for layer in nx.bfs_layers(structure, names) for name in layer}


def _leading_to(flat: Wiring, ends: list[str], keep: Sequence[str]) -> Wiring:
    wiring = flat.copy()
    wiring.told_sizes, wiring.retired = checks.signal_sizes(flat), {}
    needed = _reached(flat.structure.reverse(copy=False), [*ends, *keep])
    for name in flat.blocks.keys() - needed:
        wiring.remove(name)
    return wiring


def _packet_lengths(name: str, link: Link, size: int) -> Integers:
    """The sizes of the packets of a link that is a fixed delay with independent losses."""
    least, most = link.latency
    if link.gated:
        raise Unmodelled(f"the link {name!r} is gated")
    if link.burst is not None and link.loss.any():
        raise Unmodelled(f"the link {name!r} loses packets in bursts")
    if least.min() != most.max():
        raise Unmodelled(f"the link {name!r} has more than one latency")
    if isinstance(link.packets, int) and size % link.count:
        raise InputError(f"block {name!r}: {size} entries do not make {link.count} equal packets")
    return np.full(
        link.count, size // link.count if isinstance(link.packets, int) else link.packets
    )


def _allow(wiring: Wiring, rows: int, columns: int) -> None:
    if rows * columns > wiring.dense_limit:
        raise Unmodelled(
            f"it needs a dense matrix of {rows:,} × {columns:,} entries, and the graph's "
            f"dense_limit is {wiring.dense_limit:,}"
        )
