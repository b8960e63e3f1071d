"""An affine map in integers, whose sum is rounded once and provably fits in 64 bits."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Integers, Vector
from sigflow.graph.blocks.base import diagonal
from sigflow.graph.circuit import Accumulate, Circuit, Net
from sigflow.nonlinearities.rounding import FixedPoint

_SUM_BITS = 61  # rounding a coefficient may double it, and one bit is the sign
_MOST_GUARD_BITS = 48


def fraction_for(peak: float, bits: int) -> int:
    """The most bits after the point with which ±peak still fits in a word."""
    mantissa, exponent = math.frexp(peak)
    return bits - 1 - exponent - (mantissa > 1 - 2.0 ** (1 - bits))


def on_grid(values: Any, word: FixedPoint) -> Any:
    """The nearest values that the word can hold."""
    return np.rint(np.clip(values, *word.range) / word.step) * word.step


class IntegerMap(NamedTuple):
    """The fields of an `Accumulate`, and the real matrix that each of its terms stands for."""

    matrices: list[Any]
    shifts: list[int]
    offset: Integers
    shift: int
    rounded: list[Any]


def in_integers(
    parts: Sequence[Any], offset: Vector, inputs: Sequence[FixedPoint], word: FixedPoint
) -> IntegerMap:
    """Round Σ partsₖ uₖ + offset. Each part's coefficients fill a word, if the sum has room."""
    parts = [scipy.sparse.csr_array(each) for each in parts]
    *given, wanted = (each.fraction or 0 for each in (*inputs, word))
    reach = np.abs(offset)
    for part, each in zip(parts, inputs, strict=True):
        reach = reach + abs(part).sum(axis=1) * -each.range[0]
    room = _SUM_BITS - math.frexp(reach.max(initial=word.step))[1]
    if room < wanted:
        raise InputError(
            f"its inputs can reach {reach.max():.3g}, which is too far beyond its output's range "
            f"of ±{-word.range[0]:.3g}; give that signal a larger bound"
        )
    finest = [
        fraction + fraction_for(np.abs(part.data).max(), word.bits) if part.data.any() else wanted
        for part, fraction in zip(parts, given, strict=True)
    ]
    total = min(max([wanted, *finest]), room, wanted + _MOST_GUARD_BITS)
    found = IntegerMap(
        [], [], np.rint(np.ldexp(offset, total)).astype(np.int64), total - wanted, []
    )
    for part, fraction, best in zip(parts, given, finest, strict=True):
        places, whole = min(best, total) - fraction, part.copy()
        whole.data = np.rint(np.ldexp(part.data, places))
        whole.eliminate_zeros()
        found.matrices.append(whole.astype(np.int64))
        found.shifts.append(total - fraction - places)
        found.rounded.append(whole * 2.0**-places)
    return found


def by_input(matrix: Any, sizes: Sequence[int]) -> list[Any]:
    """A matrix, cut into the columns of each input."""
    ends = np.cumsum(sizes, dtype=np.int64)
    return [matrix[:, end - size : end] for size, end in zip(sizes, ends, strict=True)]


def accumulate(
    circuit: Circuit, parts: Sequence[Any], nets: Sequence[Net], offset: Vector, word: FixedPoint
) -> Net:
    """Add the operation for Σ partsₖ netsₖ + offset, and return its output."""
    found = in_integers(parts, offset, [format_of(circuit, net) for net in nets], word)
    kept = [k for k, matrix in enumerate(found.matrices) if matrix.nnz]
    inputs = [nets[k] for k in kept]
    terms = ([each[k] for k in kept] for each in (found.matrices, found.shifts))
    out = circuit.add(Accumulate, inputs, len(offset), *terms, found.offset, found.shift)
    return declared(circuit, out, word)


def converted(circuit: Circuit, net: Net, word: FixedPoint) -> Net:
    """The same signal in another format."""
    if format_of(circuit, net) == word:
        return net
    return accumulate(circuit, [diagonal(1.0, net.size)], [net], np.zeros(net.size), word)


def declared(circuit: Circuit, net: Net, word: FixedPoint) -> Net:
    circuit.formats[net] = word
    return net


def format_of(circuit: Circuit, net: Net) -> FixedPoint:
    if net not in circuit.formats:
        raise InputError("it works in fixed point, but its input does not; quantize both together")
    return circuit.formats[net]
