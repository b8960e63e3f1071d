"""Where signals enter and leave a graph: sources, probes, and the ports of a nested graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_count, as_matrix, as_vector
from sigflow._jit import Matrix, Vector
from sigflow.graph import circuit as ops
from sigflow.graph.blocks.base import AffineMap, Block, common_size
from sigflow.graph.blocks.linear import as_dense, has_rows
from sigflow.graph.circuit import Circuit, Net
from sigflow.nonlinearities.base import Nonlinearity

__all__ = ["Constant", "Input", "Output", "Probe", "Samples"]


class Constant(Block):
    """A fixed vector. A single number fills as many entries as are needed.

    >>> Constant(2).label
    '2'
    """

    kind = "source"
    inputs = ()

    def __init__(self, value: Any) -> None:
        self.value = as_vector("value", value)
        self.size = common_size(value=self.value)

    @property
    def label(self) -> str:
        return f"{self.value[0]:.3g}".replace("-", "−") if self.size is None else "const"

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        return [AffineMap(np.zeros((sizes[0], 0)), np.full(sizes[0], self.value))]

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        return [circuit.constant(self.value, sizes[0])]


class Samples(Block):
    """A sampled signal: row n of `values` at tick n, and zero after the last.

    >>> Samples([1.0, 0.5, 0.25]).size, Samples([[1, 2], [3, 4]]).size
    (1, 2)
    """

    kind = "source"
    inputs = ()

    def __init__(self, values: Any) -> None:
        rows: Any = (
            as_matrix("values", values)
            if has_rows(values)
            else as_vector("values", values)[:, np.newaxis]
        )
        self.values: Matrix = as_dense(rows)
        self.size = self.values.shape[1]

    @property
    def label(self) -> str:
        return "u[n]"

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        return [circuit.samples(self.values)]


class Probe(Block):
    """Records its input, or one number that sums it up, as the simulation goes.

    Args:
        distance_to: Record ‖in − distance_to‖₂. A reference that moves has a row for each tick,
            and is zero after the last, as `Samples` is.
        objective: Record f(in), for a nonlinearity, a cost vector or a function of the vector.
        log10: Record the logarithm, so that the mean over trials is that of the logarithms.

    >>> Probe(distance_to=[3, 0]).reduce(np.array([[0.0, 4.0]]))
    array([5.])
    """

    kind = "probe"
    outputs = ()
    path: Matrix | None = None  # a reference that moves, which the circuit subtracts

    def __init__(
        self,
        *,
        distance_to: Any = None,
        objective: Nonlinearity | Callable[[Vector], float] | Any = None,
        log10: bool = False,
    ) -> None:
        if distance_to is not None and objective is not None:
            raise InputError("a probe takes distance_to or objective, not both")
        if has_rows(distance_to):
            rows = as_dense(as_matrix("distance_to", distance_to))
            if min(rows.shape) > 1:  # a single row or column is a vector
                self.path, distance_to = rows, 0.0
        self.reference = None if distance_to is None else as_vector("distance_to", distance_to)
        self.objective, self.log10 = objective, bool(log10)
        if self.path is not None:
            self.size = self.path.shape[1]
        elif self.reference is not None:
            self.size = common_size(distance_to=self.reference)
        elif isinstance(objective, Nonlinearity):
            self.size = objective.size
        elif objective is not None and not callable(objective):
            self.objective = as_vector("objective", objective)
            self.size = len(self.objective)

    @property
    def is_scalar(self) -> bool:
        """Whether a record is one number, and not the whole signal."""
        return self.reference is not None or self.objective is not None

    @property
    def label(self) -> str:
        if not self.is_scalar:
            return "probe"
        return "objective" if self.reference is None else "distance"

    def reduce(self, rows: Matrix) -> Any:
        """What is recorded for each row of signal values. The rows are overwritten."""
        values: Any = rows
        if self.reference is not None:
            rows -= self.reference
            values = np.sqrt(np.square(rows, out=rows).sum(axis=1))
        elif isinstance(self.objective, np.ndarray):
            values = np.multiply(rows, self.objective, out=rows).sum(axis=1)
        elif self.objective is not None:
            measure = self.objective
            if isinstance(measure, Nonlinearity):
                measure = measure.sized(rows.shape[1])._value
            values = np.array([measure(row) for row in rows], np.float64)
            if values.ndim != 1:
                raise InputError("a probe's objective must return one number")
        # An exact zero would make the mean of all trials −∞.
        return np.log10(np.maximum(np.abs(values), 1e-300)) if self.log10 else values


class Input(Block):
    """Where a `Stream`, or a graph that this one is nested in, feeds a signal in, by this name.

    Args:
        size: Needed only if nothing else in the graph tells it, and it is not 1.
    """

    kind = "input"
    inputs = ()

    def __init__(self, size: int | None = None) -> None:
        self.size = None if size is None else as_count("size", size)

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        circuit.inputs[circuit.block] = circuit.add(ops.Input, [], sizes[0])
        return [circuit.inputs[circuit.block]]


class Output(Block):
    """Where a `Stream`, or a graph that this one is nested in, reads a signal, by this name."""

    kind = "output"
    outputs = ()
