"""A circuit's arithmetic in integers, with the bits of the simulator."""

import math
from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow.export.graphs.writer import Lines, Writer, offset, padded
from sigflow.export.source import call
from sigflow.graph import circuit as ops
from sigflow.graph.circuit import Net, Operation
from sigflow.graph.fixed.blocks import WEIGHT_BITS, RoundedSchedule
from sigflow.nonlinearities import Box
from sigflow.nonlinearities.rounding import FixedPoint

_ONE = 2**WEIGHT_BITS


class FixedWriter(Writer):
    def write(self) -> None:
        source = self.source
        if source.has_dtype:
            raise InputError("a graph in fixed point has its own integers, so leave out dtype")
        self._formats, self._words = dict(self.circuit.formats), set[str]()
        self._adopt_inputs()
        for op in (*self.operations, *self.memories):
            if op.output not in self._formats:
                raise InputError(
                    f"block {op.block!r} is not in fixed point, though others are; "
                    "export a graph as quantize gives it"
                )
        bits = max(each.bits for each in self._formats.values())
        source.real = next(f"int{width}_t" for width in (8, 16, 32) if bits <= width)
        source.summary = f"a signal-flow graph, in fixed point with {bits} bits."
        source.definitions.append(f"#define WEIGHT_BITS {WEIGHT_BITS}")
        self._overflows = "&" + source.member("overflows", None, "uint32_t", "so far")
        super().write()

    def _adopt_inputs(self) -> None:
        """In the C an input is rounded already, so it has the format of what rounds it."""
        inputs = set(self.circuit.inputs.values())
        for op in self.circuit.operations:
            if isinstance(op, ops.Scale) and op.inputs[0] in inputs and op.output in self._formats:
                word = self._formats[op.output]
                if self._formats.setdefault(op.inputs[0], word) != word:
                    raise InputError(f"block {op.block!r} gives an input a second format")

    def describe_port(self, macro: str, net: Net) -> list[str]:
        fraction = self._formats[net].fraction if net in self._formats else 0
        return [f"#define {macro}_FRACTION ({fraction}) /* an entry k means k / 2^{fraction} */"]

    def stored(self, net: Net, values: Any) -> Any:
        return np.rint(values / self._formats[net].step)

    def most_count(self, net: Net) -> str:
        return str(2 ** (self._formats.get(net, FixedPoint(2)).bits - 1) - 1)

    def take_in(self, op: ops.Hold | ops.Transmit, fired: str, u: str) -> str:
        eta, out = "NULL", self.at[op.output]
        if any(op.relaxation != 1):
            eta = self.table(op, "relaxation", op.relaxation * _ONE, "int32_t")
        return call("hold_words", op.output.size, fired, eta, u, *self._rounding(op), out)

    def compute(self, op: Operation) -> Lines:
        n, u = op.output.size, [self.at[net] for net in op.inputs]
        word = self._formats[op.output]
        match op:
            case ops.Accumulate():
                yield from self._accumulate(op, u)
            case ops.Scale() if word.bits == 8 * self.source.bytes_of():
                self.at[op.output] = u[0]
            case ops.Scale():  # the caller's integers may be wider than the word
                sums = self.source.member("sums", n, "int64_t")
                yield call("open_sums", n, "NULL", sums)
                yield call("sum_scaled", n, 1, 0, *u, sums)
                yield call("round_sums", n, sums, 0, *self._rounding(op), self.signal(op))
            case ops.Respond(function=Box() as box):
                lower = self.table(op, "lower", self.stored(op.output, box.lower))
                upper = self.table(op, "upper", self.stored(op.output, box.upper))
                yield call("clip_each", n, lower, upper, *u, self.signal(op))
            case ops.Noise():
                out, std = (
                    self.signal(op),
                    self.table(op, "std", padded(op.std) / word.step, "double"),
                )
                yield call("draw_words", n, std, self.generator(op), *self._rounding(op), out)
            case ops.Blend(schedule=RoundedSchedule() as schedule):
                done, listed = self.schedule(schedule.exact)
                alpha = f"(int32_t)(({done} + 1) * {_ONE} / ({done} + 2))"
                if listed is not None:
                    alphas = [schedule(k + 1) * _ONE for k in range(len(listed))]
                    table = self.table(op, "alpha", alphas, "int32_t")
                    alpha = f"{done} < {len(listed)} ? {table}[{done}] : {_ONE}"
                yield call("blend_words", n, alpha, *u, *self._rounding(op), self.signal(op))
            case _:
                raise InputError(f"there is no C for a {type(op).__name__} in fixed point")

    def _rounding(self, op: Operation) -> tuple[str, str]:
        """The word that an operation rounds to, and the count of overflows."""
        word = self._formats[op.output]
        rounding, overflow = word.rounding.upper(), word.overflow.upper()
        name = f"WORD{word.bits}_{rounding}_{overflow}"
        if name not in self._words:
            self._words.add(name)
            value = f"((word_t){{{word.bits}, TO_{rounding}, {overflow}}})"
            self.source.definitions.append(f"#define {name} {value}")
        return name, self._overflows

    def _accumulate(self, op: ops.Accumulate, u: list[str]) -> Lines:
        n, self.zero[op.output] = op.output.size, op.offset == 0
        sums = self.source.member("sums", n, "int64_t")
        start = self.table(op, "offset", op.offset, "int64_t") if op.offset.any() else "NULL"
        yield call("open_sums", n, start, sums)
        for given, shift, net, address in zip(op.matrices, op.shifts, op.inputs, u, strict=True):
            matrix = self.without_zeros(given, net)
            self.zero[op.output] &= np.diff(matrix.indptr) == 0
            gains = matrix.diagonal()
            if not matrix.nnz:
                continue
            if len(gains) < n or np.count_nonzero(gains) < matrix.nnz:
                kind, arguments, first = self.matrix(op, matrix)
                yield call(f"sum_{kind}", *arguments, shift, offset(address, first), sums)
            elif len(set(gains)) == 1:
                twos = math.gcd(int(gains[0]), 2**32).bit_length() - 1
                yield call("sum_scaled", n, gains[0] >> twos, shift + twos, address, sums)
            else:
                yield call("sum_diagonal", n, self.table(op, "gains", gains), shift, address, sums)
        yield call("round_sums", n, sums, op.shift, *self._rounding(op), self.signal(op))
