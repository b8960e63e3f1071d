"""From a wiring to its circuit: each block, in the order of the signals, writes its part."""

from collections.abc import Mapping, Sequence

import numpy as np

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.blocks import Output, Probe
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.circuit import Circuit, Net
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.readings import solution_reading
from sigflow.graph.wiring import Port, Wiring


def circuit_of(wiring: Wiring) -> Circuit:
    """The circuit of a valid graph, with its nested graphs opened and its affine loops resolved."""
    flat = flatten(wiring)
    checks.check_loops(flat)
    wiring = resolve(flat, separate_offsets=False)
    circuit = Circuit(wiring.dense_limit)
    nets = _emit_blocks(wiring, circuit)
    circuit.block = "x"
    runs = [[nets[wiring.signal(each)] for each in run] for run in solution_reading(wiring)]
    circuit.solution = circuit.join([_mean(circuit, run) for run in runs])
    for name, block in wiring.blocks.items():
        if isinstance(block, Output | Probe):
            circuit.block = name
            ports = {port: nets[signal] for port, signal in wiring.drivers(name).items()}
            if isinstance(block, Probe):
                circuit.probes[name] = _watched(circuit, block, ports)
            else:
                circuit.outputs[name] = ports["in"]
    for signal in (Port(name, port) for name in flat.blocks for port in flat.ports_of(name)[1]):
        circuit.signals[str(signal)] = nets[wiring.signal(signal)]
    if len(rates := np.concatenate([np.zeros(0), *(hold.p for hold in circuit.holds)])):
        circuit.p = float(rates[0] if (rates == rates[0]).all() else rates.mean())
    return circuit


def _emit_blocks(wiring: Wiring, circuit: Circuit) -> dict[Port, Net]:
    sizes = wiring.told_sizes
    delays = {name: each for name, each in wiring.blocks.items() if isinstance(each, Memory)}
    nets = {each: circuit.net(sizes[each]) for name in delays for each in wiring.outputs_of(name)}
    for name, memory in delays.items():
        held = (nets[each] for each in wiring.outputs_of(name))
        circuit.formats.update(zip(held, memory.formats, strict=False))
    instant = wiring.in_order(name for name in wiring.blocks if name not in delays)
    try:
        for name in [*instant, *delays]:
            circuit.block, block, signals = name, wiring.blocks[name], wiring.outputs_of(name)
            inputs = [nets[signal] for signal in wiring.inputs_of(name)]
            if isinstance(block, Memory):
                block.emit_state(circuit, inputs, [nets[each] for each in signals])
            elif signals:
                lengths = [each.size for each in inputs] + [sizes[each] for each in signals]
                nets.update(zip(signals, block.emit(circuit, inputs, lengths), strict=True))
            for signal in (each for each in signals if nets[each].size != sizes[each]):
                found = nets[signal].size
                raise InputError(f"{signal} gives {found} entries, but declares {sizes[signal]}")
    except InputError as error:
        raise InputError(f"block {circuit.block!r}: {error}") from error
    return nets


def _watched(circuit: Circuit, probe: Probe, ports: Mapping[str, Net]) -> Net:
    """A probe's signal, less its reference if that moves."""
    net = ports.get("in", circuit.solution)
    moving = ports.get("reference") if probe.path is None else circuit.samples(probe.path)
    if (size := probe.size if moving is None else moving.size) not in (None, net.size):
        raise InputError(
            f"sizes disagree: x has {net.size} entries, but {circuit.block} takes {size}"
        )
    return net if moving is None else circuit.mix(1.0, net, -1.0, moving)


def _mean(circuit: Circuit, nets: Sequence[Net]) -> Net:
    mean = nets[0]
    for count, other in enumerate(nets[1:], start=2):
        mean = circuit.mix(1 - 1 / count, mean, 1 / count, other)
    return mean
