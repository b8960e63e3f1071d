"""Smooth terms: a loss summed over samples, and a quadratic."""

import contextlib
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_matrix, as_number, as_vector
from sigflow._jit import Indices, Vector, kernel
from sigflow.linalg.maps import SparseMatrix, StoredMatrix, as_stored
from sigflow.nonlinearities.differentiable import (
    Differentiable,
    Huber,
    Logistic,
    SquaredHinge,
    SumSquares,
)
from sigflow.nonlinearities.parameters import as_signs
from sigflow.nonlinearities.smooth import Smooth

__all__ = ["HuberLoss", "LogisticLoss", "Loss", "Quadratic", "SquareLoss", "SquaredHingeLoss"]


def as_columns(name: str, A: Any) -> StoredMatrix:
    """A checked copy of A, stored by columns: row j of the result is column j of A."""
    is_csc = isinstance(A, scipy.sparse.csc_array | scipy.sparse.csc_matrix)
    if is_csc or (isinstance(A, np.ndarray) and A.size):  # then one copy is enough
        with contextlib.suppress(InputError):  # it is raised again below, with the right position
            return as_stored(as_matrix(name, A.T))
    return as_stored(as_matrix(name, A).T)


class Loss(Smooth):
    """f(x) = function(A x), for a `Differentiable` function. A has a row for each sample.

    >>> Loss([[1, 2], [3, 4]], SumSquares(center=[1, 1])).gradient([1, 0])
    array([6., 8.])
    """

    _dense: bool
    _starts: Indices
    _indices: Indices
    _values: Vector
    _dot_slopes: Callable[[Indices, Vector, Vector], float]
    _fill_slopes: Callable[[Vector, Vector], None]
    _dot_columns: Callable[[Vector, Vector], None]

    def __init__(self, A: Any, function: Differentiable) -> None:
        if not isinstance(function, Differentiable):
            raise InputError(f"function must be Differentiable, such as Huber, not {function!r}")
        self._assemble(as_columns("A", A), function)

    @classmethod
    def trusting(cls, columns: StoredMatrix, function: Differentiable) -> Self:
        """A loss that shares columns which have been checked already."""
        loss = cls.__new__(cls)
        loss._assemble(columns, function)
        return loss

    def _assemble(self, columns: StoredMatrix, function: Differentiable) -> None:
        Smooth.__init__(self, columns)
        self.function = function.sized(columns.columns)
        self._dot_slopes, self._fill_slopes = self.function._dot_slopes, self.function._fill_slopes
        self._dot_columns = columns.multiply
        self._diagonal: Vector | None = None
        if isinstance(columns, SparseMatrix):
            self._starts, self._indices, self._values = (
                columns.starts,
                columns.indices,
                columns.values,
            )
        else:
            self._dense, self._values = True, np.asarray(columns.array).reshape(-1)
            self._starts = self._indices = np.zeros(0, np.uint32)

    @property
    def label(self) -> str:
        return f"{self.function.label} loss"

    @kernel
    def partial(self, index: int, x: Vector, product: Vector) -> float:
        if self._dense:
            start = index * len(product)
            return self._dot_slopes(
                self._indices, self._values[start : start + len(product)], product
            )
        first, last = self._starts[index], self._starts[index + 1]
        return self._dot_slopes(self._indices[first:last], self._values[first:last], product)

    @kernel
    def fill_gradient(self, x: Vector, product: Vector, out: Vector) -> None:
        slopes = np.empty(len(product))
        self._fill_slopes(product, slopes)
        self._dot_columns(slopes, out)

    def coordinate_lipschitz(self) -> Vector:
        if self._diagonal is None:
            self._diagonal = np.empty(self.size)
            self._fill_diagonal(self.function.curvature_bound(), self._diagonal)
        return self._diagonal

    @kernel
    def _fill_diagonal(self, weights: Vector, out: Vector) -> None:
        for j in range(self.size):
            total = 0.0
            if self._dense:
                for i in range(len(weights)):
                    total += weights[i] * self._values[j * len(weights) + i] ** 2
            else:
                for entry in range(self._starts[j], self._starts[j + 1]):
                    total += weights[self._indices[entry]] * self._values[entry] ** 2
            out[j] = total

    def _value(self, x: Vector, product: Vector) -> float:
        return self.function._value(product)

    def _curvature_bound(self, start: int, stop: int) -> Callable[[Vector], Vector]:
        whole = stop - start == self.size
        block = self.columns if whole else as_stored(self.columns.array[start:stop])
        weights = self.function.curvature_bound()
        return lambda direction: block.times(weights * block.transposed_times(direction))


class SquareLoss(Loss):
    """f(x) = ½ Σ weight (A x − b)².

    >>> SquareLoss([[1, 0], [0, 2]], [1, 2]).value([0, 0])
    2.5
    """

    def __init__(self, A: Any, b: Any, weight: Any = 1.0) -> None:
        columns = as_columns("A", A)
        self._assemble(columns, SumSquares(weight, as_vector("b", b, columns.columns)))


class HuberLoss(Loss):
    """f(x) = Σ weight h(A x − b), with the h of `Huber`.

    >>> HuberLoss([[1], [1]], [0, 10]).gradient([0.5])
    array([-0.5])
    """

    def __init__(self, A: Any, b: Any, delta: Any = 1.0, weight: Any = 1.0) -> None:
        columns = as_columns("A", A)
        self._assemble(columns, Huber(delta, weight, as_vector("b", b, columns.columns)))


class LogisticLoss(Loss):
    """f(x) = Σ weight log(1 + exp(−labels · A x)). Of two classes, the larger counts as +1.

    >>> LogisticLoss([[1], [-3]], ["yes", "no"]).gradient([0])
    array([-2.])
    """

    def __init__(self, A: Any, labels: Any, weight: Any = 1.0) -> None:
        columns = as_columns("A", A)
        self._assemble(columns, Logistic(as_signs("labels", labels, columns.columns), weight))


class SquaredHingeLoss(Loss):
    """f(x) = Σ weight max(0, 1 − labels · A x)². Of two classes, the larger counts as +1.

    >>> SquaredHingeLoss([[1], [-3]], [1, 0]).value([0.5])
    0.25
    """

    def __init__(self, A: Any, labels: Any, weight: Any = 1.0) -> None:
        columns = as_columns("A", A)
        self._assemble(columns, SquaredHinge(as_signs("labels", labels, columns.columns), weight))


class Quadratic(Smooth):
    """f(x) = ½ xᵀQ x + cᵀx + offset. A `Composite` checks that Q is symmetric and convex.

    A partial derivative is one row of Q times x, so no product is cached.

    >>> Quadratic([[2, 1], [1, 2]], [-1, 0]).gradient([1, 1])
    array([2., 3.])
    """

    c: Vector
    _dot_row: Callable[[int, Vector], float]
    _times: Callable[[Vector, Vector], None]

    def __init__(self, Q: Any, c: Any = 0.0, offset: float = 0.0) -> None:
        Q = as_matrix("Q", Q)
        if Q.shape[0] != Q.shape[1]:
            raise InputError(f"Q must be square, but has shape {Q.shape}")
        self._assemble(Q, as_vector("c", c, Q.shape[0]), as_number("offset", offset))

    @classmethod
    def trusting(cls, Q: AnyMatrix, c: Vector, offset: float = 0.0) -> Self:
        """A quadratic that shares a matrix which is known to be symmetric and convex."""
        quadratic = cls.__new__(cls)
        quadratic._assemble(Q, c, offset)
        quadratic._is_checked = True
        return quadratic

    def _assemble(self, Q: AnyMatrix, c: Vector, offset: float) -> None:
        Smooth.__init__(self, as_stored(np.zeros((len(c), 0))))
        self.Q, self.c, self.offset = as_stored(Q), c, offset
        self._dot_row, self._times = self.Q.dot_row, self.Q.multiply
        self._is_checked = False

    @kernel
    def partial(self, index: int, x: Vector, product: Vector) -> float:
        return float(self._dot_row(index, x) + self.c[index])

    @kernel
    def fill_gradient(self, x: Vector, product: Vector, out: Vector) -> None:
        self._times(x, out)
        for j in range(len(out)):
            out[j] += self.c[j]

    def coordinate_lipschitz(self) -> Vector:
        return np.maximum(self.Q.array.diagonal(), 0.0)

    def _value(self, x: Vector, product: Vector) -> float:
        return float(x @ (self.Q.times(x) / 2 + self.c)) + self.offset

    def _curvature_bound(self, start: int, stop: int) -> Callable[[Vector], Vector]:
        whole = stop - start == self.size
        return (self.Q if whole else as_stored(self.Q.array[start:stop, start:stop])).times
