"""From a wiring to its circuit: each block, in the order of the signals, writes its part."""

from collections.abc import Sequence

import networkx as nx
import numpy as np

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.blocks import Delay, Probe
from sigflow.graph.circuit import Circuit, Net
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.readings import solution_reading
from sigflow.graph.wiring import Port, Wiring


def circuit_of(wiring: Wiring) -> Circuit:
    """The circuit of a valid graph, with its nested graphs opened and its affine loops resolved."""
    flat = flatten(wiring)
    checks.check(flat)
    wiring = resolve(flat, separate_offsets=False)
    circuit = Circuit(wiring.dense_limit)
    nets = _emit_blocks(wiring, circuit)
    circuit.block = "x"
    runs = [[nets[wiring.signal(each)] for each in run] for run in solution_reading(wiring)]
    circuit.solution = circuit.join([_mean(circuit, run) for run in runs])
    for name, block in wiring.blocks.items():
        if isinstance(block, Probe):
            net = nets[wiring.inputs_of(name)[0]] if block.inputs else circuit.solution
            if block.size not in (None, net.size):
                raise InputError(
                    f"sizes disagree: x has {net.size} entries, but {name} takes {block.size}"
                )
            circuit.probes[name] = net
    for signal in (Port(name, port) for name in flat.blocks for port in flat.ports_of(name)[1]):
        circuit.signals[str(signal)] = nets[wiring.signal(signal)]
    if len(rates := np.concatenate([np.zeros(0), *(hold.p for hold in circuit.holds)])):
        circuit.p = float(rates[0] if (rates == rates[0]).all() else rates.mean())
    return circuit


def _emit_blocks(wiring: Wiring, circuit: Circuit) -> dict[Port, Net]:
    sizes = checks.signal_sizes(wiring)
    delays = {name: each for name, each in wiring.blocks.items() if isinstance(each, Delay)}
    nets = {each: circuit.net(sizes[each]) for name in delays for each in wiring.outputs_of(name)}
    instant = wiring.dependencies(name for name in wiring.blocks if name not in delays)
    for name in (each for each in nx.topological_sort(instant) if wiring.blocks[each].outputs):
        circuit.block, block = name, wiring.blocks[name]
        inputs = [nets[signal] for signal in wiring.inputs_of(name)]
        try:
            outputs = block.emit(circuit, inputs, checks.port_sizes(wiring, sizes, name))
        except InputError as error:
            raise InputError(f"block {name!r}: {error}") from error
        for signal, net in zip(wiring.outputs_of(name), outputs, strict=True):
            if net.size != sizes[signal]:
                raise InputError(f"{signal} gives {net.size} entries, but declares {sizes[signal]}")
            nets[signal] = net
    for name, delay in delays.items():
        circuit.block, ports = name, wiring.inputs_of(name) + wiring.outputs_of(name)
        delay.emit_hold(circuit, [nets[each] for each in ports])
    return nets


def _mean(circuit: Circuit, nets: Sequence[Net]) -> Net:
    mean = nets[0]
    for count, other in enumerate(nets[1:], start=2):
        mean = circuit.mix(1 - 1 / count, mean, 1 / count, other)
    return mean
