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
_TERMS_FOR_A_STEP = 16  # cost about as much as its call


class Recursion(Record):
    """(next state, output) = M (state, input, 1), for a sparse M."""

    ends: Indices
    columns: Indices
    weights: Vector
    known: Vector  # the state, the input and 1
    found: Vector
    initial: Vector
    clock: Clock

    def start(self) -> None:
        self.known[: len(self.initial)], self.clock = self.initial, Clock()

    @kernel
    def run(self, inputs: Matrix, outputs: Matrix) -> None:
        """A tick for each row."""
        known, found, states = self.known, self.found, len(self.initial)
        ends, columns, weights = self.ends, self.columns, self.weights
        for tick in range(len(inputs)):
            for i in range(inputs.shape[1]):
                known[np.uint64(states + i)] = inputs[tick, i]
            row, total = np.uint64(0), 0.0
            for k in range(len(weights)):  # one loop, since rows are too short to vectorise
                total += weights[k] * known[columns[k]]
                if ends[k]:
                    found[row], total = total, 0.0
                    row += np.uint64(1)
            for i in range(outputs.shape[1]):
                outputs[tick, i] = found[np.uint64(states + i)]
            for i in range(states):
                known[i] = found[i]
                if not abs(found[i]) < np.inf:
                    self.clock.note_divergence()
            self.clock.tick += 1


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
    dense = np.vstack([one[:0], *following, *(rows[net] for net in outputs)])
    kept = dense != 0
    kept[~kept.any(axis=1), -1] = True  # every row needs a term, at which to end
    if kept.sum() > _TERMS_FOR_A_STEP * (len(needed) + 2 * len(holds) + 1):
        return None
    pattern = scipy.sparse.csr_array(kept)
    ends = np.zeros(pattern.nnz, np.uint32)
    ends[pattern.indptr[1:] - 1] = 1
    state = np.concatenate([np.zeros(0), *(hold.initial for hold in holds)])
    return Recursion(
        ends=ends,
        columns=pattern.indices.astype(np.uint32),
        weights=dense[kept],
        known=one[0].copy(),
        found=np.zeros(len(dense)),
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
