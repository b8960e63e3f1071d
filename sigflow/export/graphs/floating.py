"""A circuit's arithmetic in float or double."""

from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow.export.factors import Factor
from sigflow.export.graphs.proxes import Proxes
from sigflow.export.graphs.writer import Lines, Writer, offset, padded
from sigflow.export.source import call
from sigflow.graph import circuit as ops
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.circuit import Net, Operation
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.transforms import DCT, Hadamard


class FloatWriter(Writer):
    def write(self) -> None:
        self.source.summary = f"a signal-flow graph, in {self.source.real}."
        super().write()

    def stored(self, net: Net, values: Any) -> Any:
        return values

    def most_count(self, net: Net) -> str:
        return "INFINITY"

    def take_in(self, op: ops.Hold | ops.Transmit, fired: str, u: str) -> str:
        eta = self.table(op, "relaxation", op.relaxation) if any(op.relaxation != 1) else "NULL"
        return call("hold", op.output.size, fired, eta, u, self.at[op.output])

    def compute(self, op: Operation) -> Lines:
        n, number, out = op.output.size, self.source.number, self.signal(op)
        u = [self.at[net] for net in op.inputs]
        match op:
            case ops.Noise():
                std = self.table(op, "std", padded(op.std), "double")
                yield call("draw_noise", n, std, self.generator(op), out)
            case ops.Scale() if len(set(op.gains)) == 1:
                yield call("scale", n, number(op.gains[0]), *u, out)
            case ops.Scale():
                yield call("scale_each", n, self.table(op, "gains", op.gains), *u, out)
            case ops.Mix():
                yield call("mix", n, number(op.a), u[0], number(op.b), u[1], out)
            case ops.Blend():
                done, listed = self.schedule(op.schedule)
                alpha = f"(real)({done} + 1) / (real)({done} + 2)"
                if listed is not None:
                    alpha = (
                        f"{done} < {len(listed)} ? {self.table(op, 'alpha', listed)}[{done}] : 1"
                    )
                yield call("blend", n, alpha, *u, out)
            case ops.Respond():
                yield call("copy", n, *u, out)
                yield from Proxes(self, op).of(op.function, np.full(n, op.step), out)
                if (op.a, op.b) != (1, 0):
                    yield call("mix", n, number(op.a), out, number(op.b), *u, out)
            case ops.Product():
                yield from self._multiply(op, u[0], out)
            case ops.Transform():
                yield from self._transform(op, u[0], out)
            case ops.Project():
                yield from self._project(op, u[0], out)
            case _:
                raise InputError(f"there is no C for a {type(op).__name__}")

    def _multiply(self, op: ops.Product, u: str, out: str) -> Lines:
        n, matrix = op.output.size, self.without_zeros(op.matrix, op.inputs[0])
        self.zero[op.output] = (np.diff(matrix.indptr) == 0) & (op.offset == 0)
        if op.offset.any():
            yield call("copy", n, self.table(op, "offset", op.offset), out)
        else:
            yield call("clear", n, out)
        if matrix.nnz:
            kind, arguments, first = self.matrix(op, matrix)
            yield call(f"add_{kind}", *arguments, offset(u, first), out)

    def _transform(self, op: ops.Transform, u: str, out: str) -> Lines:
        """Both transforms are: multiply by signs, transform, and keep some rows."""
        transform: Any = _built_in(op.transform)
        rows, n = transform.shape
        work = self.source.member("work", n if isinstance(transform, Hadamard) else 5 * n)
        if isinstance(transform, Hadamard):
            kept, signs = transform._kept, transform._factors
            middle = call("hadamard", n, work)
        else:
            kept, signs, kind = transform._forward.args[1].args
            table = self.table(op, "cosines", np.cos(np.pi * np.arange(4 * n) / (2 * n)))
            middle = call("cosine_transform", n, table, int((kind == 3) != op.transposed), work)
        places, factors = self.table(op, "rows", kept, "index_t"), self.table(op, "signs", signs)
        if op.transposed:
            yield from (call("clear", n, work), call("scatter", rows, places, u, work), middle)
            yield call("scale_each", n, factors, work, out)
        else:
            yield from (call("scale_each", n, factors, u, work), middle)
            yield call("gather", rows, places, work, out)

    def _project(self, op: ops.Project, u: str, out: str) -> Lines:
        """The system [[I + P, Bᵀ], [B, −I]] (x, w) = u gives x, and then B x = w + u₂."""
        B, n = op.B, op.output.size
        rows, columns = B.shape
        if isinstance(B, LinearMap):
            self.source.require(rows * columns)
            B = as_dense(_built_in(B))
        factor = Factor.of(self.source, B, op.quadratic, np.ones(columns), np.ones(rows))
        work = self.source.member("work", n)
        places = self.table(op, "places", factor.places, "index_t")
        yield call("scatter", n, places, u, work)
        yield call("solve_factored", n, *factor.tables(self.source, self.table_name(op, "L")), work)
        yield call("gather", n, places, work, out)
        yield call(
            "mix", rows, 1, offset(out, columns), 1, offset(u, columns), offset(out, columns)
        )


def _built_in(transform: LinearMap) -> LinearMap:
    if type(transform) not in (DCT, Hadamard):
        raise InputError(f"its {type(transform).__name__} is a Python function; give its matrix")
    return transform
