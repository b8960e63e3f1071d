"""How large each signal of a graph becomes, in a sample run or at worst."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import InputError, as_count
from sigflow._jit import Matrix
from sigflow.graph.blocks import Input, Output, Probe, Samples
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.circuit import Circuit, Net
from sigflow.graph.simulator.machine import Machine
from sigflow.graph.simulator.program import Program
from sigflow.graph.simulator.tables import as_inputs, tabulate
from sigflow.graph.wiring import Port

_TICKS = 2000
_BUFFER_ENTRIES = 2**18
_MOST_IMPULSES = 32
_LONGEST_LEVEL = 200  # ticks


class Sample(NamedTuple):
    """A run. If its inputs are made up, `bounds` has the largest magnitude of each."""

    inputs: Mapping[str, Matrix]
    ticks: int
    seed: int
    bounds: Mapping[str, float]

    @classmethod
    def of(
        cls, circuit: Circuit, inputs: Any, ticks: Any, seed: int, bounds: Mapping[str, float]
    ) -> "Sample":
        """The user's rows; or else random levels of random lengths, each at ± its bound."""
        count = _TICKS if ticks is None else as_count("ticks", ticks, at_least=1)
        if inputs is not None:
            rows = as_inputs(circuit, inputs)
            if not (given := min(map(len, rows.values()), default=count)):
                raise InputError("inputs needs at least one row")
            return cls(rows, given if ticks is None else min(given, count), seed, {})
        random, rows = np.random.default_rng(seed), {}
        level = np.cumsum(random.random(count) < np.geomspace(1, 1 / _LONGEST_LEVEL, count))
        for name, net in circuit.inputs.items():
            rows[name] = bounds[name] * random.choice([-1, 1], (level[-1] + 1, net.size))[level]
        return cls(rows, count, seed, bounds)


def peaks_of(program: Program, sample: Sample) -> dict[Port, float]:
    """The largest magnitude of each signal.

    For a linear graph with bounds on its inputs it is the worst that they can do in so many ticks:
    the sum of the magnitudes of the responses to impulses.
    """
    wiring, circuit = program.wiring, program.circuit
    signals = [signal for name in wiring.blocks for signal in wiring.outputs_of(name)]
    nets = [program.net(signal) for signal in signals]
    is_linear = all(
        each.is_synchronous
        if isinstance(each, Memory)
        else each.is_affine or isinstance(each, Input | Output | Probe | Samples)
        for each in wiring.blocks.values()
    )
    entries = [(name, i) for name in sample.bounds for i in range(circuit.inputs[name].size)]
    if not is_linear or len(entries) > _MOST_IMPULSES:
        entries = []
    if entries:
        sample = sample._replace(inputs={name: 0 * rows for name, rows in sample.inputs.items()})
    peaks = np.zeros(sum(net.size for net in nets))
    with np.errstate(all="ignore"):
        for rows in _run(_machine(program, nets), circuit, sample):
            peaks = np.maximum(peaks, np.abs(rows).max(axis=0))
        for name, i in entries:
            impulse = np.zeros_like(sample.inputs[name])
            impulse[0, i] = sample.bounds[name]
            struck = sample._replace(inputs={**sample.inputs, name: impulse})
            runs = (_run(_machine(program, nets), circuit, each) for each in (struck, sample))
            for rows, at_rest in zip(*runs, strict=True):
                peaks += np.abs(rows - at_rest).sum(axis=0)
    parts = np.split(peaks, np.cumsum([net.size for net in nets]))
    found = {each: float(part.max(initial=0)) for each, part in zip(signals, parts, strict=False)}
    for signal in (each for each, peak in found.items() if not peak < 2.0**400):
        raise InputError(f"{signal} diverges in the sample run, so no scaling holds it")
    return found


def overflows_of(program: Program, sample: Sample) -> dict[str, int]:
    """How often each block of a graph in fixed point overflows on the way to its outputs."""
    circuit = program.circuit
    machine = _machine(program, list(circuit.outputs.values()) or [circuit.solution])
    for _ in _run(machine, circuit, sample):
        pass
    return machine.words.overflows()


def _machine(program: Program, nets: Sequence[Net]) -> Machine:
    machine = Machine(program, program.circuit.solution, nets)
    machine.reserve(1 + _BUFFER_ENTRIES // (1 + sum(net.size for net in program.circuit.nets)))
    return machine


def _run(machine: Machine, circuit: Circuit, sample: Sample) -> Iterator[Matrix]:
    """The watched nets, end to end, for some ticks at a time."""
    capacity = len(machine.rows[0])
    for first in range(0, sample.ticks, capacity):
        stop = min(first + capacity, sample.ticks)
        inputs = {name: rows[first:stop] for name, rows in sample.inputs.items()}
        machine.supply(tabulate(circuit, first, stop - 1, inputs))
        if first == 0:
            machine.start(sample.seed, 0)
        machine.run(np.arange(first, stop))
        yield np.hstack([rows[: stop - first] for rows in machine.rows])
