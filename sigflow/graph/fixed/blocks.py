"""Blocks that do the work of others in integer arithmetic. `Graph.quantize` makes them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_number
from sigflow.graph import circuit as ops
from sigflow.graph.blocks import Block, Homotopy, Noise, Quantize, Samples
from sigflow.graph.blocks.base import Bound, Sizes, diagonal
from sigflow.graph.blocks.functions import Memoryless
from sigflow.graph.blocks.timing import Memory
from sigflow.graph.circuit import Circuit, Net
from sigflow.graph.fixed.kinks import kinked
from sigflow.graph.fixed.sums import accumulate, by_input, converted, declared, format_of, on_grid
from sigflow.nonlinearities import Box
from sigflow.nonlinearities.rounding import FixedPoint

MOST_BITS = 32
# The fraction of a relaxation or of a homotopy's α. Its product with a word is exact in a double.
WEIGHT_BITS = 16
_MOST_ALPHA = 4
_MOST_SLOPE_BITS = 24


class _InFixedPoint(Block):
    """Has the ports of `block`, and a format for each output."""

    def _stand_for(self, block: Block, formats: Sequence[FixedPoint]) -> None:
        self.block, self.formats = block, tuple(formats)
        self.inputs, self.outputs = block.inputs, block.outputs
        if len(formats) != len(block.outputs) or not all(
            isinstance(each, FixedPoint) and each.fraction is not None for each in formats
        ):
            raise InputError("it needs a format, with its fraction, for each output")
        if (bits := max(each.bits for each in formats)) > MOST_BITS:
            raise InputError(f"a word in fixed point has at most {MOST_BITS} bits, not {bits}")

    @property
    def label(self) -> str:
        return self.block.label

    def port_sizes(self, known: Sizes) -> Sizes:
        return self.block.port_sizes(known)

    def bound(self) -> Bound:
        return Bound(np.inf)  # it jumps


class Rounded(_InFixedPoint):
    """A block with no memory, in fixed point. If it is affine, its matrices are times `shrink`."""

    def __init__(self, block: Block, formats: Sequence[FixedPoint], shrink: float = 1.0) -> None:
        if not isinstance(block, Block) or not (
            block.is_affine or isinstance(block, Memoryless | Homotopy | Noise | Samples)
        ):
            raise InputError(f"a {type(block).__name__} has no form in fixed point")
        self._stand_for(block, formats)
        self.shrink = as_number("shrink", shrink, at_least=0)

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        block, word, size = self.block, self.formats[0], sizes[-1]
        if block.is_affine:
            require_room(block, circuit.dense_limit)
            maps = zip(block.affine(sizes), self.formats, strict=True)
            return [
                accumulate(circuit, by_input(self.shrink * M, sizes[: len(nets)]), nets, e, each)
                for (M, e), each in maps
            ]
        match block:
            case Quantize() if nets[0] in circuit.formats:
                out = converted(circuit, nets[0], word)
            case Quantize():  # where a real number enters
                out = circuit.scale(1.0, nets[0])
            case Memoryless():
                out = _respond(circuit, block, nets[0], word)
            case Samples():
                out = circuit.samples(on_grid(block.values, word))
            case Noise():
                draws = circuit.add(ops.Noise, [], size, np.full(size, block.std))
                terms = [nets[0], declared(circuit, draws, word)]
                out = accumulate(circuit, [diagonal(1.0, size)] * 2, terms, np.zeros(size), word)
            case Homotopy():
                ends = [converted(circuit, net, word) for net in nets]
                if block.anchor is not None:
                    anchor = circuit.constant(on_grid(block.anchor, word), size)
                    ends.append(declared(circuit, anchor, word))
                out = circuit.blend(RoundedSchedule(block.schedule), *ends)
        return [declared(circuit, out, word)]


class RoundedMemory(_InFixedPoint, Memory):
    """A delay or a link that holds fixed-point numbers. It fires and loses as `block` would."""

    def __init__(self, block: Memory, formats: Sequence[FixedPoint]) -> None:
        if not isinstance(block, Memory) or isinstance(block, RoundedMemory):
            raise InputError(f"it needs a Delay or a Link, not {block!r:.40}")
        self._stand_for(block, formats)
        self._memory, self.ticks, self.is_synchronous = block, block.ticks, block.is_synchronous
        self.relaxation, self.initial = block.relaxation, block.initial

    def emit_state(self, circuit: Circuit, inputs: Sequence[Net], outputs: Sequence[Net]) -> None:
        word, holds, links = self.formats[0], len(circuit.holds), len(circuit.links)
        u = converted(circuit, inputs[0], word)
        self._memory.emit_state(circuit, [u, *inputs[1:]], outputs)
        made: list[Any] = [*circuit.holds[holds:], *circuit.links[links:]]
        for op in made:
            weights = np.maximum(np.floor(np.ldexp(op.relaxation, WEIGHT_BITS)), 1)
            op.relaxation, op.initial = np.ldexp(weights, -WEIGHT_BITS), on_grid(op.initial, word)
            declared(circuit, op.output, word)


@dataclass(frozen=True)
class RoundedSchedule:
    """A homotopy's α, rounded down to `WEIGHT_BITS` places."""

    exact: Callable[[int], float]

    def __call__(self, k: int) -> float:
        alpha = as_number(f"schedule({k})", self.exact(k))
        if abs(alpha) > _MOST_ALPHA:
            raise InputError(f"in fixed point α must be within ±{_MOST_ALPHA}, not {alpha:g}")
        return math.ldexp(math.floor(math.ldexp(alpha, WEIGHT_BITS)), -WEIGHT_BITS)


def require_room(block: Block, dense_limit: int) -> None:
    if (entries := block.dense_entries()) > dense_limit:
        raise InputError(
            f"in fixed point it is a matrix of {entries:,} entries, and the graph's dense_limit "
            f"is {dense_limit:,}"
        )


def _respond(circuit: Circuit, block: Memoryless, u: Net, word: FixedPoint) -> Net:
    """One clip and one sum. Slopes are rounded toward zero, so that none is made steeper."""
    given, a, b = format_of(circuit, u), block.prox_gain, block.direct_gain
    form = kinked(block.function.sized(u.size), block.step, u.size)
    places = min(word.bits - 3, _MOST_SLOPE_BITS)
    outer, inner = (
        np.ldexp(np.trunc(np.ldexp(a * slope + b, places)), -places) for slope in form[:2]
    )
    # An interval that lies wholly beyond the input's range is moved to the end of that range.
    least, most = given.range
    beyond = np.maximum(form.lower - most, 0) + np.minimum(form.upper - least, 0)
    offset = a * (form.offset + (form.inner - form.outer) * beyond)
    box = Box.trusting(on_grid(form.lower, given), on_grid(form.upper, given), np.zeros(u.size))
    clipped = declared(circuit, circuit.respond(box, 1.0, 1.0, 0.0, u), given)
    parts = [diagonal(outer, u.size), diagonal(inner - outer, u.size)]
    return accumulate(circuit, parts, [u, clipped], offset, word)
