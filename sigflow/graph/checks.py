"""What makes a flat graph valid: every input driven, sizes that agree, and delays in its loops."""

import itertools
from collections import OrderedDict
from typing import NamedTuple

import networkx as nx

from sigflow._inputs import InputError
from sigflow.graph.blocks import Homotopy, Join, Noise, Split
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.wiring import Port, Wiring

SignalSizes = dict[Port, int]


def check(wiring: Wiring) -> SignalSizes:
    """The size of every signal of a valid graph."""
    sizes = check_wires(wiring)
    check_loops(wiring)
    return sizes


def check_wires(wiring: Wiring) -> SignalSizes:
    """The size of every signal of a graph that may still lack its delays."""
    loose = [
        f"{name}.{port}"
        for name, block in wiring.blocks.items()
        if len(wiring.drivers(name)) < len(block.inputs)
        for port in block.inputs
        if wiring.driver(Port(name, port)) is None
    ]
    if loose:
        raise InputError(f"nothing is connected to the input {', '.join(loose)}")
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
    port: Port
    verb: str


def infer_sizes(wiring: Wiring) -> SignalSizes:
    """Spread the known sizes along the wires, both ways. Those that stay unknown are left out."""
    claims: dict[Port, _Claim] = {}

    def is_news(signal: Port, size: int, port: Port, verb: str) -> bool:
        if (earlier := claims.get(signal)) is None:
            claims[signal] = _Claim(size, port, verb)
        elif earlier.size != size:
            raise InputError(
                f"sizes disagree: {earlier.port} {earlier.verb} {earlier.size} entries, "
                f"but {port} {verb} {size}"
            )
        return earlier is None

    for told, size in wiring.told_sizes.items():
        signal = told
        while signal.port in wiring.retired.get(signal.block, ()):
            signal = wiring.retired[signal.block][signal.port]
        if signal.block in wiring.blocks:
            is_news(signal, size, told, "gives")
    readers: dict[Port | None, list[str]] = {}
    ports = {}
    for name, block in wiring.blocks.items():
        drivers = wiring.drivers(name)
        ports[name] = [(port, "takes", drivers.get(port)) for port in block.inputs]
        ports[name] += [(port, "gives", Port(name, port)) for port in block.outputs]
        for _, _, each in ports[name]:
            readers.setdefault(each, []).append(name)
    waiting = OrderedDict.fromkeys(wiring.blocks)
    while waiting:
        name, _ = waiting.popitem(last=False)
        known = [claims[each].size if each in claims else None for _, _, each in ports[name]]
        needed = wiring.blocks[name].port_sizes(known)
        for (port, verb, each), had, need in zip(ports[name], known, needed, strict=True):
            if (
                each
                and need not in (None, had)
                and is_news(each, need or 0, Port(name, port), verb)
            ):
                waiting.update((other, None) for other in readers[each] if other != name)
    return {signal: claim.size for signal, claim in claims.items()}


def check_loops(wiring: Wiring) -> None:
    """Refuse a loop that has no delay and cannot be resolved."""
    instant = [name for name, block in wiring.blocks.items() if not isinstance(block, Memory)]
    for loop in wiring.loops(instant):
        for name in loop:
            if not (block := wiring.blocks[name]).is_affine and not isinstance(block, Noise):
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
