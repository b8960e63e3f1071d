"""Proximal coordinate descent on a quadratic model, over some of a matrix's columns."""

from collections.abc import Callable

import numpy as np

from sigflow._jit import Indices, Integers, Matrix, Record, Vector, kernel
from sigflow._jit.generator import Generator
from sigflow.linalg.maps import SparseMatrix, StoredMatrix
from sigflow.nonlinearities.base import Separable


class Descent(Record):
    """The model has the Hessian Mᵀ diag(weights) M and the gradient Mᵀ slopes.

    If `is_gram`, M is the Hessian itself, and `slopes` the gradient. No column is ever copied.
    """

    is_gram: bool
    is_weighted: bool
    weights: Vector
    slopes: Vector
    generator: Generator
    _is_dense: bool
    _columns: Matrix
    _starts: Indices
    _indices: Indices
    _values: Vector
    _prox_at: Callable[[int, float, float], float]

    def __init__(self, columns: StoredMatrix, penalty: Separable, is_gram: bool, seed: int) -> None:
        self.is_gram, self._prox_at, self.generator = is_gram, penalty.prox_at, Generator(seed)
        self.weights, self.slopes = np.ones(columns.columns), np.zeros(columns.columns)
        self._columns, self._values = np.zeros((0, 0)), np.zeros(0)
        self._starts = self._indices = np.zeros(0, np.uint32)
        if isinstance(columns, SparseMatrix):
            self._starts, self._indices, self._values = (
                columns.starts,
                columns.indices,
                columns.values,
            )
        else:
            self._is_dense, self._columns = True, np.asarray(columns.array)

    @kernel
    def epoch(self, entries: Integers, order: Integers, curvatures: Vector, x: Vector) -> float:
        """Minimise along each of `entries` in turn. Return Σ curvature · change²."""
        progress = 0.0
        for k in order:
            j, step = entries[k], 1 / curvatures[k]
            new = self._prox_at(j, x[k] - step * self.slope(j), step)
            change, x[k] = new - x[k], new
            if change != 0:
                progress += curvatures[k] * change * change
                self._add(j, change, self.is_weighted, self.slopes)
        return progress

    @kernel
    def shuffle(self, order: Integers) -> None:
        for k in range(1, len(order)):
            other = self.generator.below(k + 1)
            order[k], order[other] = order[other], order[k]

    @kernel
    def slope(self, j: int) -> float:
        """One entry of the model's gradient."""
        slopes, total = self.slopes, 0.0
        if self.is_gram:
            return float(slopes[j])
        if self._is_dense:
            column = self._columns[j]
            for i in range(len(column)):
                total += column[i] * slopes[i]
        else:
            for entry in range(self._starts[j], self._starts[j + 1]):
                total += self._values[entry] * slopes[self._indices[entry]]
        return total

    @kernel
    def fill_slopes(self, entries: Integers, out: Vector) -> None:
        for k in range(len(entries)):
            out[k] = self.slope(entries[k])

    @kernel
    def fill_curvatures(self, entries: Integers, out: Vector) -> None:
        """The diagonal of Mᵀ diag(weights) M."""
        weights = self.weights
        for k in range(len(entries)):
            j, total = entries[k], 0.0
            if self._is_dense:
                column = self._columns[j]
                for i in range(len(column)):
                    total += weights[i] * column[i] * column[i]
            else:
                for entry in range(self._starts[j], self._starts[j + 1]):
                    total += weights[self._indices[entry]] * self._values[entry] ** 2
            out[k] = total

    @kernel
    def add_columns(self, entries: Integers, factors: Vector, out: Vector) -> None:
        """out += M[:, entries] factors."""
        for k in range(len(entries)):
            if factors[k] != 0:
                self._add(entries[k], factors[k], False, out)

    @kernel
    def _add(self, j: int, factor: float, weighted: bool, out: Vector) -> None:
        weights = self.weights
        if self._is_dense:
            column = self._columns[j]
            for i in range(len(column)):
                out[i] += factor * column[i] * (weights[i] if weighted else 1.0)
        elif weighted:
            for entry in range(self._starts[j], self._starts[j + 1]):
                i = self._indices[entry]
                out[i] += factor * self._values[entry] * weights[i]
        else:
            for entry in range(self._starts[j], self._starts[j + 1]):
                out[self._indices[entry]] += factor * self._values[entry]
