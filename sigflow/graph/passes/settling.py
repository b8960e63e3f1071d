"""The graphs that remain once time, or chance, is taken out."""

import numpy as np

from sigflow.graph import checks
from sigflow.graph.blocks import Constant, Delay, Gain, Homotopy, Link, Noise, Quantize, Sum
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.wiring import Port, Wiring


def settle_homotopies(wiring: Wiring) -> Wiring:
    """A flat, connected graph with each α at its final value."""
    if not wiring.names_of(Homotopy):
        return wiring
    wiring = _sized_copy(wiring)
    for name, block in list(wiring.blocks.items()):
        if not isinstance(block, Homotopy):
            continue
        alpha, (signal, *anchor) = block.final_alpha, wiring.inputs_of(name)
        if alpha != 1 or signal.block == name:
            if block.anchor is not None:
                anchor = [wiring.add(wiring.free_name(f"{name}_anchor"), Constant(block.anchor))]
            final = wiring.free_name(f"{name}_final")
            signal = wiring.add(final, Sum(alpha, 1 - alpha), signal, *anchor)
        wiring.retire(name, {"out": signal})
    return wiring


def without_errors(wiring: Wiring) -> Wiring:
    """A flat, valid graph with a plain wire in place of each `Noise` and `Quantize`."""
    if not (names := wiring.names_of((Noise, Quantize))):
        return wiring
    wiring = _sized_copy(wiring)
    for name in names:
        wiring.blocks[name] = Gain(1.0)
    return wiring


def unit_delays(wiring: Wiring) -> Wiring:
    """A flat, valid graph in which each delay of k ticks is a chain of k delays of one tick.

    So is each link that has one fixed latency, loses nothing, and has no count that is read.
    """
    wiring, counted = _sized_copy(wiring), {source.block for source in counts_in_use(wiring)}
    for name, block in list(wiring.blocks.items()):
        if isinstance(block, Delay):
            p = block.p
        elif isinstance(block, Link) and is_plain_delay(block) and name not in counted:
            p = np.ones(1)
        else:
            continue
        signal = wiring.inputs_of(name)[0]
        for k in range(1, block.ticks):
            signal = wiring.add(
                wiring.free_name(f"{name}/{k}"), Delay(initial=block.initial), signal
            )
        wiring.rewire(signal, Port(name, "in"))
        wiring.blocks[name] = Delay(p, block.relaxation, block.initial)
    return wiring


def is_plain_delay(block: Memory) -> bool:
    """Whether every entry comes out, and after the same number of ticks."""
    return block.is_synchronous and not (
        isinstance(block, Link) and (block.latency[0] != block.ticks).any()
    )


def counts_in_use(wiring: Wiring) -> dict[Port, list[Port]]:
    """The links' counts of packets that drive something, with the inputs that they drive."""
    driven: dict[Port, list[Port]] = {}
    for name in wiring.names_of(Link):
        for source, target in wiring.wires_from(name):
            if source.port != "out":
                driven.setdefault(source, []).append(target)
    return driven


def _sized_copy(wiring: Wiring) -> Wiring:
    wiring = wiring.copy()
    wiring.told_sizes = checks.signal_sizes(wiring)
    return wiring
