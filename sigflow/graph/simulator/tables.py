"""What a run is given besides its circuit: the rows of its inputs, and its homotopies' α."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import InputError, as_matrix, as_number, as_vector
from sigflow._jit import Matrix, Vector
from sigflow.graph.blocks.linear import as_dense, has_rows
from sigflow.graph.circuit import Blend, Circuit
from sigflow.graph.simulator.ticker import iterations_by


class Tables(NamedTuple):
    """By the names of the blocks. The inputs begin at `tick`, and the α at `iterations`."""

    tick: int
    inputs: Mapping[str, Matrix]
    iterations: int
    alphas: Mapping[str, Vector]


def tabulate(circuit: Circuit, first: int, last: int, inputs: Mapping[str, Matrix]) -> Tables:
    """The tables from the first tick to the last. The inputs' rows begin at the first."""

    def alpha(blend: Blend, k: int) -> float:
        return as_number(f"block {blend.block!r}: schedule({k})", blend.schedule(k))

    # The delays have yet to take their inputs at the tick before the first.
    done = range(iterations_by(max(first - 1, 0), circuit.p), iterations_by(last, circuit.p) + 1)
    blends = (each for each in circuit.operations if isinstance(each, Blend))
    alphas = {each.block: np.array([alpha(each, k + 1) for k in done]) for each in blends}
    return Tables(first, inputs, done.start, alphas)


def as_inputs(circuit: Circuit, given: Any) -> dict[str, Matrix]:
    """The rows for each of the circuit's inputs, from a mapping or from the rows of just one."""
    names = list(circuit.inputs)
    if not names:
        raise InputError("inputs are given, but the graph has no Input block")
    if not isinstance(given, Mapping):
        if len(names) != 1:
            raise InputError(f"the graph's inputs are {names}; give the rows of each by its name")
        given = {names[0]: given}
    if set(given) != set(names):
        raise InputError(f"the graph's inputs are {names}, but rows are given for {list(given)}")
    inputs = {name: _as_rows(name, given[name], net.size) for name, net in circuit.inputs.items()}
    if len({len(rows) for rows in inputs.values()}) > 1:
        found = ", ".join(f"{name} has {len(rows)}" for name, rows in inputs.items())
        raise InputError(f"every input needs a row for each tick, but {found}")
    return inputs


def _as_rows(name: str, value: Any, size: int) -> Matrix:
    if has_rows(value):
        rows: Matrix = as_dense(as_matrix(name, value))
    else:  # a number for each tick, or the one row of one tick
        rows = as_vector(name, value)[:, np.newaxis]
        rows = rows if size == 1 else rows.reshape(1, -1) if len(rows) else np.zeros((0, size))
    if rows.shape[1] != size:
        raise InputError(
            f"the input {name!r} has size {size}, so it takes an array of shape (ticks, {size}), "
            f"not {np.shape(value)}"
        )
    return rows
