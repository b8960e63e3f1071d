"""From a graph to the same graph in fixed point, and the report on one that is."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count, as_number
from sigflow._output import printable
from sigflow.graph import checks
from sigflow.graph.blocks import Input, Join, Quantize, Sum
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.fixed.blocks import MOST_BITS, Rounded, RoundedMemory, require_room
from sigflow.graph.fixed.kinks import kinked
from sigflow.graph.fixed.passivity import Norms
from sigflow.graph.fixed.peaks import Sample, overflows_of, peaks_of
from sigflow.graph.fixed.sums import fraction_for
from sigflow.graph.passes.agents import write_out_agents
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.resolution import resolve
from sigflow.graph.simulator.program import Program, program_of
from sigflow.graph.wiring import Port, Wiring
from sigflow.linalg.threads import blas_threads
from sigflow.nonlinearities.rounding import FixedPoint

_LEAST_BITS = 8
_SILENT = 2.0**-24  # of what its inputs could make it: a signal that small is only rounding


@dataclasses.dataclass(frozen=True)
class Quantization:
    """What became of a graph in fixed point. Print it for a table.

    Attributes:
        formats: For each signal, as "block.port".
        norms: The spectral norm of each affine block's rounded matrix. On a loop, only the ports
            on that loop count.
        overflows: How often each block overflowed in the sample run, if it did. It is None for a
            graph that was loaded; `Stream.overflows` counts them in any run.
    """

    formats: Mapping[str, FixedPoint]
    norms: Mapping[str, float]
    overflows: Mapping[str, int] | None

    def __str__(self) -> str:
        rows, last = [("signal", "bits", "fraction", "range", "norm", "overflows")], None
        for signal, word in self.formats.items():
            block, norm, count = signal.partition(".")[0], "", ""
            if block != last:
                norm = f"{self.norms[block]:.9f}" if block in self.norms else ""
                count = "" if self.overflows is None else str(self.overflows.get(block, 0))
            scale, last = (str(word.bits), str(word.fraction), f"±{-word.range[0]:g}"), block
            rows.append((printable(signal), *scale, norm, count))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def report(wiring: Wiring, overflows: Mapping[str, int] | None) -> Quantization | None:
    wiring = flatten(wiring)
    blocks = {n: x for n, x in wiring.blocks.items() if isinstance(x, Rounded | RoundedMemory)}
    formats = {
        signal: word
        for name, block in blocks.items()
        for signal, word in zip(wiring.outputs_of(name), block.formats, strict=True)
    }
    if not formats:
        return None
    measure = Norms(wiring, formats)
    norms = {
        name: measure.rounded(name, each.block, each.shrink)
        for name, each in blocks.items()
        if isinstance(each, Rounded) and each.block.is_affine and each.inputs
    }
    return Quantization({str(signal): word for signal, word in formats.items()}, norms, overflows)


def quantize(
    wiring: Wiring, word: Any, inputs: Any, bounds: Any, ticks: Any, headroom: Any, seed: Any
) -> tuple[Wiring, dict[str, int]]:
    """The wiring in fixed point, and its overflows in the sample run. See `Graph.quantize`."""
    if not isinstance(word, FixedPoint):
        raise InputError(f"quantize takes a format such as FixedPoint(bits=16), not {word!r}")
    if not _LEAST_BITS <= word.bits <= MOST_BITS:
        raise InputError(f"bits must be from {_LEAST_BITS} to {MOST_BITS}, not {word.bits}")
    headroom, seed = as_number("headroom", headroom, at_least=1), as_count("seed", seed)
    checks.check(wiring := flatten(wiring))
    if wiring.names_of((Rounded, RoundedMemory)):
        raise InputError("the graph is in fixed point already; quantize the one that it came from")
    with blas_threads(1):
        wiring = resolve(wiring, separate_offsets=False)
        write_out_agents(wiring)
        _wire_solution(wiring)
        sizes = wiring.told_sizes = checks.signal_sizes(wiring)
        _refuse_what_has_no_form(wiring, sizes)
        program, stated = Program(wiring), _as_bounds(wiring, bounds, sizes)
        usual = 1.0 if word.fraction is None else word.range[1]
        limits = {name: stated.get(Port(name, "out"), usual) for name in program.circuit.inputs}
        sample = Sample.of(program.circuit, inputs, ticks, seed, limits)
        formats = {each: _fitted(word, bound) for each, bound in stated.items()}
        if word.fraction is None and len(stated) < len(sizes):
            peaks = {each: headroom * peak for each, peak in peaks_of(program, sample).items()}
            peaks |= {Port(name, "out"): bound for name, bound in sample.bounds.items()} | stated
            _fill_silences(wiring, sizes, peaks)
            formats = {each: _fitted(word, peak) for each, peak in peaks.items()} | formats
        _round_blocks(wiring, dict.fromkeys(sizes, word) | formats)
        return wiring, overflows_of(program_of(wiring), sample)


def _fitted(word: FixedPoint, peak: float) -> FixedPoint:
    return dataclasses.replace(word, fraction=min(fraction_for(peak, word.bits), 400))


def _as_bounds(wiring: Wiring, bounds: Any, sizes: checks.SignalSizes) -> dict[Port, float]:
    if not isinstance(bounds, Mapping):
        return {} if bounds is None else dict.fromkeys(sizes, as_number("bounds", bounds, above=0))
    return {
        wiring.signal(name): as_number(f"bounds[{name!r}]", bound, above=0)
        for name, bound in bounds.items()
    }


def _wire_solution(wiring: Wiring) -> None:
    """Make x a signal of its own, so that its means are taken in integers too."""
    reading = [[wiring.signal(each) for each in run] for run in wiring.solution or ()]
    runs = [
        wiring.add(wiring.free_name("x_mean"), Sum(*[1 / len(run)] * len(run)), *run)
        if len(run) > 1
        else run[0]
        for run in reading
    ]
    if len(runs) > 1:
        join = Join(*(f"part{k}" for k in range(len(runs))))
        runs = [wiring.add(wiring.free_name("x_whole"), join, *runs)]
    wiring.solution = tuple((each,) for each in runs)


def _refuse_what_has_no_form(wiring: Wiring, sizes: checks.SignalSizes) -> None:
    """Before the sample run, which may be long."""
    for name, block in wiring.blocks.items():
        with _blaming(name):
            require_room(block, wiring.dense_limit)
            if isinstance(block, Memoryless) and not (block.is_affine or type(block) is Quantize):
                size = sizes[Port(name, "out")]
                kinked(block.function.sized(size), block.step, size)


def _fill_silences(wiring: Wiring, sizes: checks.SignalSizes, peaks: dict[Port, float]) -> None:
    """A signal that stayed at zero gets the range that its inputs could give it."""
    memories = wiring.names_of(Memory)
    for name in memories:
        held = Port(name, "out")
        peaks[held] = max(peaks[held], peaks[wiring.inputs_of(name)[0]]) or 1.0
    for name in wiring.in_order(each for each in wiring.blocks if each not in memories):
        block, signals = wiring.blocks[name], wiring.outputs_of(name)
        given = [peaks[each] for each in wiring.inputs_of(name)]
        reaches = [max(given, default=0.0)] * len(signals)
        if block.is_affine:
            lengths = checks.port_sizes(wiring, sizes, name)
            limits = np.repeat(given, lengths[: len(given)])
            reaches = [(abs(M) @ limits + abs(e)).max(initial=0) for M, e in block.affine(lengths)]
        for signal, reach in zip(signals, reaches, strict=True):
            if peaks[signal] <= _SILENT * reach:
                peaks[signal] = reach or 1.0


def _round_blocks(wiring: Wiring, formats: dict[Port, FixedPoint]) -> None:
    for name, block in wiring.blocks.items():
        if isinstance(block, Quantize):
            formats[Port(name, "out")] = block.format
        elif isinstance(block, Memory):
            for count in wiring.outputs_of(name)[1:]:
                formats[count] = FixedPoint(formats[count].bits, 0)
    for name in wiring.names_of(Input):  # it stays as it is, so that the graph can be nested
        given, wires = Port(name, "out"), list(wiring.wires_from(name))
        rounded = wiring.add(wiring.free_name(f"{name}_rounded"), Quantize(formats[given]), given)
        formats[rounded] = formats[given]
        for _, target in wires:
            wiring.rewire(rounded, target)
        if wiring.solution == ((given,),):
            wiring.solution = ((rounded,),)
    norms = Norms(wiring, formats)
    for name, block in wiring.blocks.items():
        words = [formats[each] for each in wiring.outputs_of(name)]
        with _blaming(name):
            if isinstance(block, Memory):
                wiring.blocks[name] = RoundedMemory(block, words)
            elif words and not isinstance(block, Input):
                shrink = norms.shrink(name, block) if block.is_affine and block.inputs else 1.0
                wiring.blocks[name] = Rounded(block, words, shrink)


@contextlib.contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"block {name!r}: {error}") from None
