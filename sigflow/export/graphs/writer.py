"""What floating and fixed point share: the order of a tick, the signals, delays and links."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Flags, Vector
from sigflow._jit.generator import Generator
from sigflow.export.source import Source, call, comment, identifier, indented
from sigflow.graph import circuit as ops
from sigflow.graph.blocks.timing import _halpern, _Listed
from sigflow.graph.circuit import Circuit, Net, Operation
from sigflow.graph.simulator.holds import Firing

Lines = Iterator[str]


class Stored(NamedTuple):
    """The tables of a matrix, and the first entry of the input that it reads."""

    kind: str
    arguments: list[object]
    first: int


class Writer(ABC):
    """Writes `NAME_init` and `NAME_step`. A subclass gives the arithmetic."""

    def __init__(self, source: Source, circuit: Circuit, seed: int) -> None:
        self.source, self.circuit, self._seed = source, circuit, seed
        self.outputs = circuit.outputs or {"x": circuit.solution}
        self.memories: list[ops.Hold | ops.Transmit] = [*circuit.holds, *circuit.links]
        ends = [*self.outputs.values(), *(net for op in self.memories for net in op.inputs)]
        self.operations = circuit.leading_to(ends)
        self._read = {*ends, *(net for op in self.operations for net in op.inputs)}
        self.at: dict[Net, str] = {}  # the C for each net's address
        self.zero: dict[Net, Flags] = {}  # the entries that are known to be zero always
        self._sampled: dict[Net, str] = {}
        self._init: list[str] = []
        self._names = {net: signal for signal, net in reversed(circuit.signals.items())}
        self._tables = 0
        self._counts_iterations = False

    @abstractmethod
    def compute(self, op: Operation) -> Lines:
        """The code of an operation that does arithmetic."""

    @abstractmethod
    def take_in(self, op: ops.Hold | ops.Transmit, fired: str, u: str) -> str:
        """The call with which the entries that have fired take their input."""

    @abstractmethod
    def stored(self, net: Net, values: Any) -> Any:
        """Values of a signal as the C holds them."""

    @abstractmethod
    def most_count(self, net: Net) -> str:
        """Where a count of packets stops."""

    def describe_port(self, macro: str, net: Net) -> list[str]:
        return []

    def write(self) -> None:
        source, name = self.source, self.source.name
        if not sum(net.size for net in self.outputs.values()):
            raise InputError("the graph has nothing to give; add an Output")
        self._starts = self._describe("IN", self.circuit.inputs)
        out_starts = self._describe("OUT", self.outputs)
        source.member("tick", None, "int64_t", "how many steps there have been")
        for memory in self.memories:
            self.signal(memory)
        for link in (each for each in self.circuit.links if not self._is_plain(each)):
            self.signal(link, link.sent)
            self.signal(link, link.delivered)
        body, block = [] if self.circuit.inputs else ["(void)in;"], None
        for op in self.operations:
            if lines := self._blaming(op, self._operate(op)):
                body += ["", comment(op.block)] * (op.block != block) + lines
                block = op.block
        body += ["", comment("The outputs")]
        for port, net in self.outputs.items():
            body.append(call("copy", net.size, self.at[net], f"out + {out_starts[port]}"))
        body += self._remember()
        body += ["", "state->tick++;"]
        if self._counts_iterations and self.circuit.p < 1:
            ends = call("ends_iteration", "state->tick", "state->iterations", self.circuit.p)
            body.append(f"state->iterations += {ends}")
        step = f"void {name}_step({name}_state *state, const {name}_real *in, {name}_real *out)"
        clear = "memset(state, 0, sizeof *state);"
        source.function(f"void {name}_init({name}_state *state)", [clear, *self._init])
        source.function(step, body[not body[0] :])
        source.entry = (
            "/* One tick: the outputs follow from the inputs and from what the delays hold,\n"
            " * and then the delays take their inputs. `in` may be NULL if there are none. */\n"
            f"{step};"
        )

    def signal(self, op: Operation, net: Net | None = None) -> str:
        """Give a net a place in the state."""
        net = net or op.output
        known = self._names.get(net, op.block).removesuffix(".out")
        name = "_".join(filter(None, [f"s{net.number}", identifier(known)]))
        self.at[net] = self.source.member(name, net.size)
        return self.at[net]

    def own(self, op: Operation, role: str, size: int | None, ctype: str = "real") -> str:
        """A member of the state that belongs to one operation."""
        return self.source.member(f"{self.at[op.output].partition('>')[2]}_{role}", size, ctype)

    def table_name(self, op: Operation, role: str) -> str:
        self._tables += 1
        return "_".join(filter(None, [f"t{self._tables}", identifier(op.block), role]))

    def table(self, op: Operation, role: str, values: Any, ctype: str = "real") -> str:
        return self.source.table(self.table_name(op, role), values, ctype, shared=True)

    def generator(self, op: Operation, state: int | None = None) -> str:
        state = Generator(self._seed, op.stream(0)).state if state is None else state
        member = self.own(op, "generator", None, "uint64_t")
        self._init.append(f"{member} = UINT64_C({state % 2**64:#x});")
        return f"&{member}"

    def without_zeros(self, matrix: Any, u: Net) -> Any:
        """A sparse copy, less the columns that only ever meet zeros."""
        matrix = scipy.sparse.csr_array(matrix, copy=True)
        if u in self.zero:
            matrix.data[self.zero[u][matrix.indices]] = 0
        matrix.eliminate_zeros()
        return matrix

    def matrix(self, op: Operation, matrix: Any) -> Stored:
        """Store a matrix in whichever way is smaller."""
        rows, first, last = matrix.shape[0], int(matrix.indices.min()), int(matrix.indices.max())
        width, real = last + 1 - first, self.source.bytes_of()
        if rows * width * real <= matrix.nnz * (real + 2) + 2 * rows:
            self.source.require(rows * width)
            values = self.table(op, "matrix", matrix[:, first : last + 1].toarray())
            return Stored("dense", [rows, width, values], first)
        starts = self.table(op, "starts", matrix.indptr, "index_t")
        columns = self.table(op, "columns", matrix.indices, "index_t")
        return Stored("sparse", [rows, starts, columns, self.table(op, "matrix", matrix.data)], 0)

    def schedule(self, exact: Any) -> tuple[str, Vector | None]:
        """The C for the iterations that are complete, and the listed α, or None for k / (k + 1)."""
        if exact is not _halpern and not isinstance(exact, _Listed):
            raise InputError("its schedule is a Python function; give a list of its values instead")
        self._counts_iterations = True
        done = "state->tick"
        if self.circuit.p < 1:
            done = self.source.member("iterations", None, "int64_t", "equivalent ones, so far")
        return done, exact._values if isinstance(exact, _Listed) else None

    def _describe(self, side: str, ports: dict[str, Net]) -> dict[str, str]:
        """Put the ports' places in the header, and return the macro for each."""
        prefix, lines = self.source.name.upper(), self.source.constants
        lines += [""] * bool(lines)
        lines.append(comment(f"`{side.lower()}` has these, end to end, each from its _START."))
        lines.append(f"#define {prefix}_{side}PUTS {sum(net.size for net in ports.values())}")
        macros: dict[str, str] = {}
        start = 0
        for number, (port, net) in enumerate(ports.items()):
            macro = f"{prefix}_{side}_{identifier(port).upper() or number}"
            while f"{macro}_START" in macros.values():
                macro += f"_{number}"
            lines.append(f"#define {macro}_START {start} {comment(port)}")
            lines += [f"#define {macro}_SIZE {net.size}", *self.describe_port(macro, net)]
            macros[port], start = f"{macro}_START", start + net.size
        return macros

    @staticmethod
    def _blaming(op: Operation, lines: Lines) -> list[str]:
        try:
            return list(lines)
        except InputError as error:
            raise type(error)(f"block {op.block!r} cannot be exported: {error}") from None

    def _operate(self, op: Operation) -> Lines:
        n, u = op.output.size, [self.at[net] for net in op.inputs]
        match op:
            case ops.Input():
                yield call("copy", n, f"in + {self._starts[op.block]}", self.signal(op))
            case ops.Constant():
                self.at[op.output] = self.table(op, "value", self.stored(op.output, op.values))
            case ops.Samples():
                out, rows = self.signal(op), self.table(op, "rows", self.stored(op.output, op.rows))
                row = call("copy", n, f"{rows} + state->tick * {n}", out)
                yield f"if (state->tick < {len(op.rows)}) {row}"
                yield f"else {call('clear', n, out)}"
            case ops.Take() if _is_a_run(op.picks):
                yield call("copy", n, offset(u[0], op.picks[0]), self.signal(op))
            case ops.Take():
                picks = self.table(op, "picks", op.picks, "index_t")
                yield call("gather", n, picks, u[0], self.signal(op))
            case ops.Join():
                out, self.zero[op.output] = self.signal(op), np.zeros(n, bool)
                for net, part, places in zip(op.inputs, u, op.places, strict=True):
                    self.zero[op.output][places] = self.zero.get(net, False)
                    if _is_a_run(places):
                        yield call("copy", net.size, part, offset(out, places[0]))
                    else:
                        table = self.table(op, "places", places, "index_t")
                        yield call("scatter", net.size, table, part, out)
            case _:
                yield from self.compute(op)

    def _remember(self) -> list[str]:
        """All delays take their inputs at once, so one that feeds another is first copied."""
        lines, held = [], set(self.circuit.held)
        for net in dict.fromkeys(x for op in self.memories for x in op.inputs if x in held):
            before = self.source.member(f"{self.at[net].partition('>')[2]}_before", net.size)
            lines.append(call("copy", net.size, self.at[net], before))
            self._sampled[net] = before
        lines = ["", comment("What delays give to delays"), *lines] if lines else []
        for op in self.memories:
            u = [self._sampled.get(net, self.at[net]) for net in op.inputs]
            update = self._hold(op, *u) if isinstance(op, ops.Hold) else self._link(op, *u)
            lines += ["", comment(op.block), *self._blaming(op, update)]
        return lines

    def _start(self, op: ops.Hold | ops.Transmit, *places: str) -> None:
        if op.initial.any():
            initial = self.table(op, "initial", self.stored(op.output, op.initial))
            self._init.append(call("copy", op.output.size, initial, self.at[op.output]))
            self._init += [each.format(initial) for each in places]

    def _hold(self, op: ops.Hold, u: str) -> Lines:
        self._start(op)
        fired = "NULL"
        if (op.p < 1).any():
            firing, n = Firing(op.p), op.output.size
            firing.start(self._seed, op.stream(0))
            fired = self.source.member("fired", n, "uint8_t")
            generator = self.generator(op, firing.generator.state)
            following = self.own(op, "next", None, "int64_t")
            self._init.append(f"{following} = INT64_C({firing.next_entry});")
            rates = firing.acceptance
            acceptance = self.table(op, "acceptance", rates, "double") if firing.thinned else "NULL"
            yield call("fire", n, firing.gap_scale, acceptance, generator, f"&{following}", fired)
        yield self.take_in(op, fired, u)

    def _is_plain(self, op: ops.Transmit) -> bool:
        """Whether a link is only a delay of some ticks."""
        is_perfect = len(op.inputs) == 1 and not op.loss.any() and (op.least == op.most.max()).all()
        is_counted = op.sent in self._read or op.delivered in self._read
        return bool(is_perfect and (op.relaxation == 1).all() and not is_counted)

    def _link(self, op: ops.Transmit, u: str, send: str = "NULL") -> Lines:
        n, packets, depth = op.output.size, len(op.loss), int(op.most.max())
        ring = self.own(op, "ring", depth * n)
        if self._is_plain(op):
            fill = call("copy", n, "{}", f"{ring} + k * {n}")
            self._start(op, f"for (int k = 0; k < {depth}; k++) {fill}")
            yield call("pass_along", n, depth, "state->tick", ring, u, self.at[op.output])
            return
        self._start(op)
        losses = np.column_stack([op.loss, op.after_success, op.after_loss])
        fields = {
            "packets": packets,
            "depth": depth,
            "starts": self.table(op, "starts", op.starts, "index_t"),
            "losses": self.table(op, "losses", losses, "double") if op.loss.any() else "NULL",
            "least": self.table(op, "least", op.least, "index_t"),
            "most": self.table(op, "most", op.most, "index_t")
            if any(op.most > op.least)
            else "NULL",
            "send": send,
            "most_count": self.most_count(op.sent),
            "generator": self.generator(op),
            "fates": self.own(op, "fates", packets, "uint8_t"),
            "ring": ring,
            "due": self.own(op, "due", depth * packets, "int64_t"),
            "newest": self.own(op, "newest", packets, "int64_t"),
            "sent": self.at[op.sent],
            "delivered": self.at[op.delivered],
        }
        fired, arriving = self.source.member("fired", n, "uint8_t"), self.source.member("work", n)
        members = indented([f".{name} = {value}," for name, value in fields.items()])
        sending = call("transmit", "&link", "state->tick", u, fired, arriving)
        # In a scope of its own, so that the stack does not grow with the number of links.
        yield from ["{", *indented(["const link_t link = {", *members, "};", sending]), "}"]
        yield self.take_in(op, fired, arriving)


def offset(address: str, entries: Any) -> str:
    return f"{address} + {entries}" if entries else address


def padded(std: Vector) -> Vector:
    """Normal draws come in pairs."""
    return np.append(std, np.zeros(len(std) % 2))


def _is_a_run(indices: Any) -> bool:
    return len(indices) > 0 and bool((np.diff(indices) == 1).all())
