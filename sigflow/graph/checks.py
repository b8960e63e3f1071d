"""What makes a flat graph valid: every input driven, sizes that agree, and delays in its loops."""

import itertools
from collections import OrderedDict
from typing import NamedTuple

import networkx as nx

from sigflow._inputs import InputError
from sigflow.graph.blocks import Delay, Homotopy, Input, Join, Split
from sigflow.graph.wiring import Port, Wiring

SignalSizes = dict[Port, int]


def check(wiring: Wiring) -> SignalSizes:
    """The size of every signal of a valid graph."""
    sizes = check_wires(wiring)
    _check_loops(wiring)
    return sizes


def check_wires(wiring: Wiring) -> SignalSizes:
    """The size of every signal of a graph that may still lack its delays."""
    loose = [
        f"{name}.{port}"
        for name, block in wiring.blocks.items()
        if wiring.structure.in_degree(name) < len(block.inputs)
        for port in block.inputs
        if wiring.driver(Port(name, port)) is None
    ]
    if loose:
        raise InputError(f"nothing is connected to the input {', '.join(loose)}")
    if ports := wiring.names_of(Input):
        raise InputError(f"{ports[0]!r} is an Input, so this graph can only run inside another")
    return signal_sizes(wiring)


def port_sizes(wiring: Wiring, sizes: SignalSizes, name: str) -> list[int]:
    """The sizes of a block's inputs, and then of its outputs."""
    return [sizes[signal] for signal in wiring.inputs_of(name) + wiring.outputs_of(name)]


def signal_sizes(wiring: Wiring) -> SignalSizes:
    """The size of every signal of a connected graph. One that nothing tells is a single number."""
    sizes = infer_sizes(wiring)
    for name in wiring.names_of((Split, Join)):
        for signal in wiring.outputs_of(name) + wiring.inputs_of(name):
            if signal not in sizes:
                raise InputError(f"nothing tells the size of {signal}; give {name!r} its sizes")
    return {each: sizes.get(each, 1) for name in wiring.blocks for each in wiring.outputs_of(name)}


class _Claim(NamedTuple):
    size: int
    statement: str


def infer_sizes(wiring: Wiring) -> SignalSizes:
    """Spread the known sizes along the wires, both ways. Those that stay unknown are left out."""
    claims = {
        signal: _Claim(size, f"{signal} gives {size}")
        for signal, size in wiring.told_sizes.items()
        if signal.block in wiring.blocks
    }
    waiting = OrderedDict.fromkeys(wiring.blocks)
    while waiting:
        name, _ = waiting.popitem(last=False)
        block, drivers = wiring.blocks[name], wiring.drivers(name)
        ports = [(port, "takes", drivers.get(port)) for port in block.inputs]
        ports += [(port, "gives", Port(name, port)) for port in block.outputs]
        known = [claims[signal].size if signal in claims else None for _, _, signal in ports]
        for (port, verb, signal), size in zip(ports, block.port_sizes(known), strict=True):
            if signal is None or size is None:
                continue
            claim = _Claim(size, f"{name}.{port} {verb} {size}")
            if signal not in claims:
                claims[signal] = claim
                readers = (
                    target.block
                    for source, target in wiring.wires_from(signal.block)
                    if source == signal
                )
                waiting.update((each, None) for each in (signal.block, *readers) if each != name)
            elif claims[signal].size != size:
                raise InputError(
                    f"sizes disagree: {claims[signal].statement} entries, but {claim.statement}"
                )
    return {signal: claim.size for signal, claim in claims.items()}


def _check_loops(wiring: Wiring) -> None:
    instant = [name for name, block in wiring.blocks.items() if not isinstance(block, Delay)]
    for loop in wiring.loops(instant):
        for name in loop:
            if not (block := wiring.blocks[name]).is_affine:
                fault = "changes with time" if isinstance(block, Homotopy) else "is nonlinear"
                raise InputError(
                    f"the loop {describe_cycle(wiring, loop, name)} has no delay, and {name!r} "
                    f"{fault}; put a Delay on it, or call with_delays"
                )


def describe_cycle(wiring: Wiring, loop: list[str], start: str) -> str:
    """The wires of a shortest cycle from a block back to itself."""
    among = wiring.dependencies(loop)
    paths = nx.single_source_shortest_path(among, start)
    cycle = [*min((paths[last] for last in among.pred[start]), key=len), start]
    steps = []
    for name, following in itertools.pairwise(cycle):
        source, target = next(
            each for each in wiring.wires_from(name) if each[1].block == following
        )
        steps.append(f"{source} → {target}")
    return ", ".join(steps)
