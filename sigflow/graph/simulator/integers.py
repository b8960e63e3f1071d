"""The steps of a graph in fixed point. A signal holds k / 2^fraction, exactly, in a double."""

from collections import Counter

import numpy as np

from sigflow._jit import Indices, Integers, Record, kernel
from sigflow.graph import circuit as ops
from sigflow.graph.circuit import Circuit, Net, Operation
from sigflow.graph.simulator.steps import Entrywise, Signal, Step
from sigflow.nonlinearities.rounding import FixedPoint

_FAR = 2.0**62


class Word(Record):
    """Rounds to a format, and counts the numbers that did not fit."""

    unit: float
    half: int  # the number of negative values
    to_nearest: bool
    to_floor: bool
    wraps: bool
    overflows: int

    def __init__(self, format: FixedPoint) -> None:
        self.unit, self.half = format.step, 2 ** (format.bits - 1)
        self.to_nearest, self.to_floor = format.rounding == "nearest", format.rounding == "floor"
        self.wraps = format.overflow == "wrap"

    @kernel
    def of_sum(self, total: int, shift: int) -> float:
        """The value of total / 2^shift units."""
        k, half = total >> shift, self.half
        rest = total - (k << shift)
        if rest != 0 and self.to_nearest:
            k += 2 * rest + (k & 1) > 1 << shift
        elif rest != 0 and not self.to_floor:
            k += total < 0
        if k < -half or k >= half:
            self.overflows += 1
            k = ((k + half) & (2 * half - 1)) - half if self.wraps else min(max(k, -half), half - 1)
        return k * self.unit

    @kernel
    def of_real(self, value: float) -> float:
        exact = value / self.unit
        if self.to_nearest:
            k = np.rint(exact)
        else:
            k = np.floor(exact) if self.to_floor else np.trunc(exact)
        return self.of_sum(int(k if abs(k) < _FAR else np.copysign(_FAR, k)), 0)


class Term(Step):
    """sums += matrix @ (the integers that u holds)."""

    starts: Integers
    columns: Indices
    weights: Integers
    per_unit: float
    integers: Integers
    sums: Integers
    u: Signal

    @kernel
    def run(self, whole: bool) -> None:
        integers, starts, columns, weights = self.integers, self.starts, self.columns, self.weights
        for j in range(len(integers)):
            integers[j] = int(self.u.values[j] * self.per_unit)
        for i in range(len(self.sums)):
            total = 0
            for entry in range(np.uint64(starts[i]), np.uint64(starts[i + 1])):
                total += weights[entry] * integers[columns[entry]]
            self.sums[i] += total


class Narrow(Step):
    """out = (sums + offset) / 2^shift, in a word. It leaves the sums at zero."""

    sums: Integers
    offset: Integers
    shift: int
    word: Word
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        for i in range(len(self.sums)):
            self.out.values[i] = self.word.of_sum(self.sums[i] + self.offset[i], self.shift)
            self.sums[i] = 0
        self.out.count = len(self.sums)


class Trim(Entrywise):
    """Rounds a signal where it stands, after what wrote it."""

    word: Word
    out: Signal

    @kernel
    def run(self, whole: bool) -> None:
        self.release()

    @kernel
    def release(self) -> None:
        for i in range(len(self.out.values)):
            self.out.values[i] = self.word.of_real(self.out.values[i])

    @kernel
    def run_at(self, entries: Indices) -> None:
        for i in entries:
            self.out.values[i] = self.word.of_real(self.out.values[i])


class Words:
    """Makes one machine's steps for the nets that have a format, and keeps their counts."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._words: list[tuple[str, Word]] = []

    def _word(self, op: Operation) -> Word:
        self._words.append((op.block, Word(self._circuit.formats[op.output])))
        return self._words[-1][1]

    def accumulating(self, op: ops.Accumulate, out: Signal, *u: Signal) -> list[Step]:
        sums = np.zeros(op.output.size, np.int64)
        terms = [
            Term(
                starts=matrix.indptr.astype(np.int64),
                columns=matrix.indices.astype(np.uint32),
                weights=matrix.data << shift,
                per_unit=1 / self._circuit.formats[net].step,
                integers=np.zeros(net.size, np.int64),
                sums=sums,
                u=signal,
            )
            for matrix, shift, net, signal in zip(op.matrices, op.shifts, op.inputs, u, strict=True)
        ]
        word = self._word(op)
        return [*terms, Narrow(sums=sums, offset=op.offset, shift=op.shift, word=word, out=out)]

    def trimming(self, op: Operation, out: Signal) -> list[Step]:
        """What must follow an operation that works in real numbers."""
        if op.output in self._circuit.formats and isinstance(op, ops.Scale | ops.Noise | ops.Blend):
            return [Trim(word=self._word(op), out=out)]
        return []

    def trimming_held(self, signals: dict[Net, Signal]) -> list[Trim]:
        """What must follow the holds and links. A count of packets stops with no overflow."""
        circuit, formats = self._circuit, self._circuit.formats
        memories: list[ops.Hold | ops.Transmit] = [*circuit.holds, *circuit.links]
        relaxed = [op for op in memories if op.output in formats and (op.relaxation != 1).any()]
        counts = [net for op in circuit.links for net in (op.sent, op.delivered) if net in formats]
        return [Trim(word=self._word(op), out=signals[op.output]) for op in relaxed] + [
            Trim(word=Word(formats[net]), out=signals[net]) for net in counts
        ]

    def reset(self) -> None:
        for _, word in self._words:
            word.overflows = 0

    def overflows(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for block, word in self._words:
            counts[block] += word.overflows
        return dict(+counts)
