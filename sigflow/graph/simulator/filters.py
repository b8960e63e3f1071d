"""A small linear circuit as one state-space recursion.

A step costs a call, which is more than the arithmetic of a few numbers. So the steps of a filter
are multiplied out, and a tick is one sparse product.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sigflow._jit import Indices, Matrix, Record, Vector, kernel
from sigflow.graph import circuit as ops
from sigflow.graph.circuit import Circuit, Net
from sigflow.graph.simulator.steps import Clock

_MOST_ENTRIES = 2**22  # of the dense rows from which the recursion is made
_TAPE_ENTRIES = 2**11  # which stay in the nearest cache
_TERMS_FOR_A_STEP = 16  # cost about as much as its call


class Recursion(Record):
    """(output, next state) = M (state, input, 1), for a sparse M.

    The tape has (state, input, 1, output) for each tick, end to end. So each tick writes one run
    of it, in which the next finds its state.
    """

    ends: Indices  # for each term, whether it is the last of its row
    columns: Indices
    weights: Vector
    tape: Matrix
    initial: Vector
    clock: Clock

    def start(self, seed: int, trial: int) -> None:
        """As a machine does, though nothing here is random."""
        self.tape[0, : len(self.initial)], self.clock = self.initial, Clock()

    @kernel
    def run(self, inputs: Matrix, outputs: Matrix) -> None:
        """A tick for each row."""
        tape, states = self.tape, len(self.initial)
        known = tape.shape[1] - outputs.shape[1]
        for first in range(0, len(inputs), len(tape) - 1):
            ticks = min(len(tape) - 1, len(inputs) - first)
            for i in range(inputs.shape[1]):
                for tick in range(ticks):
                    tape[tick, states + i] = inputs[first + tick, i]
            self._recur(ticks, known)
            for i in range(outputs.shape[1]):
                for tick in range(ticks):
                    outputs[first + tick, i] = tape[tick, known + i]
            if self.clock.diverged == 0 and not self._is_finite(ticks):
                tick = 1
                while self._is_finite(tick):
                    tick += 1
                self.clock.diverged = self.clock.tick + tick
            for i in range(states):
                tape[0, i] = tape[ticks, i]
            self.clock.tick += ticks

    @kernel
    def _recur(self, ticks: int, known: int) -> None:
        ends, columns, weights = self.ends, self.columns, self.weights
        for tick in range(ticks):
            row, place, total = self.tape[tick], np.uint64(known), 0.0
            for k in range(len(weights)):  # one loop, since rows are too short to vectorise
                total += weights[k] * row[columns[k]]
                if ends[k]:
                    row[place], total = total, 0.0  # the state runs on into the next row
                    place += np.uint64(1)

    @kernel
    def _is_finite(self, tick: int) -> bool:
        finite = True
        for i in range(len(self.initial)):
            finite &= abs(self.tape[tick, i]) < np.inf
        return finite


def recursion_of(circuit: Circuit, outputs: Sequence[Net]) -> Recursion | None:
    """The circuit from its inputs to these nets, if it is linear, synchronous and small."""
    holds = circuit.holds
    sources = [*(hold.output for hold in holds), *circuit.inputs.values()]
    width = sum(net.size for net in sources) + 1
    too_large = width * sum(net.size for net in circuit.nets) > _MOST_ENTRIES
    if circuit.links or circuit.formats or circuit.p < 1 or too_large:
        return None
    *units, one = np.split(np.eye(width), np.cumsum([net.size for net in sources], dtype=int))
    rows = dict(zip(sources, units, strict=True))
    needed = circuit.leading_to([*outputs, *(hold.inputs[0] for hold in holds)])
    for op in (each for each in needed if not isinstance(each, ops.Input)):
        if (found := _multiplied_out(op, [rows[net] for net in op.inputs], one)) is None:
            return None
        rows[op.output] = found
    following = [
        eta * rows[hold.inputs[0]] + (1 - eta) * rows[hold.output]
        for hold in holds
        for eta in [hold.relaxation[:, np.newaxis]]
    ]
    dense = np.vstack([one[:0], *(rows[net] for net in outputs), *following])
    kept = dense != 0
    kept[~kept.any(axis=1), -1] = True  # every row needs a term, at which to end
    if kept.sum() > _TERMS_FOR_A_STEP * (len(needed) + 2 * len(holds) + 1):
        return None
    pattern = scipy.sparse.csr_array(kept)
    ends = np.zeros(pattern.nnz, np.uint32)
    ends[pattern.indptr[1:] - 1] = 1
    state = np.concatenate([np.zeros(0), *(hold.initial for hold in holds)])
    stride = width + len(dense) - len(state)
    tape = np.zeros((2 + _TAPE_ENTRIES // stride, stride))
    tape[:, width - 1] = 1.0
    return Recursion(
        ends=ends,
        columns=pattern.indices.astype(np.uint32),
        weights=dense[kept],
        tape=tape,
        initial=state,
        clock=Clock(),
    )


def _multiplied_out(op: ops.Operation, u: Sequence[Matrix], one: Matrix) -> Matrix | None:
    """A linear operation's output, given each input, as rows that multiply (state, input, 1)."""
    match op:
        case ops.Constant():
            return op.values[:, np.newaxis] * one
        case ops.Scale():
            return op.gains[:, np.newaxis] * u[0]
        case ops.Mix():
            return op.a * u[0] + op.b * u[1]
        case ops.Product():
            return np.asarray(op.matrix @ u[0] + op.offset[:, np.newaxis] * one)
        case ops.Take():
            return u[0][op.picks]
        case ops.Join() if u:
            return np.vstack(u)[np.argsort(np.concatenate(op.places))]
    return None
