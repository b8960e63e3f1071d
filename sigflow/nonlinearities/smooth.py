"""What a smooth term is: a convex function of a whole vector, known by its gradient."""

from abc import abstractmethod
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from sigflow._inputs import as_vector
from sigflow._jit import Integers, Record, Vector, kernel
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.linalg.norms import spectral_norm

_MARGIN = 1.02  # a norm is estimated from below


class Smooth(Record):
    """A function f(x) whose partial derivatives are cheap, given a cached product M x.

    The caller owns the product, so one function serves any number of threads.

    Attributes:
        size: The number of entries of x.
        columns: M's columns, as rows.
    """

    size: int
    columns: StoredMatrix
    _add_column: Callable[[int, float, Vector], None]

    def __init__(self, columns: StoredMatrix) -> None:
        self.size, self.columns, self._add_column = columns.rows, columns, columns.add_row

    @abstractmethod
    def partial(self, index: int, x: Vector, product: Vector) -> float:
        """Kernel: one entry of the gradient, at the cost of one column's nonzeros."""

    @abstractmethod
    def fill_gradient(self, x: Vector, product: Vector, out: Vector) -> None:
        """Kernel: out = the gradient."""

    @abstractmethod
    def coordinate_lipschitz(self) -> Vector:
        """The most curvature along each coordinate."""

    @abstractmethod
    def _value(self, x: Vector, product: Vector) -> float: ...

    @abstractmethod
    def _curvature_bound(self, start: int, stop: int) -> Callable[[Vector], Vector]:
        """The product with a matrix that bounds the Hessian on these coordinates."""

    @kernel
    def move(self, index: int, change: float, product: Vector) -> None:
        """Keep the product in step with x[index] += change."""
        if change != 0:
            self._add_column(index, change, product)

    @kernel
    def multiply(self, x: Vector, product: Vector) -> None:
        """product = M x, at the cost of the columns where x is not zero."""
        for i in range(len(product)):
            product[i] = 0.0
        for j in range(len(x)):
            self.move(j, x[j], product)

    @property
    def label(self) -> str:
        return type(self).__name__

    def product(self, x: Vector) -> Vector:
        """M x."""
        product = np.empty(self.columns.columns)
        self.multiply(x, product)
        return product

    def value(self, x: Any) -> float:
        """f(x)."""
        x = as_vector("x", x, self.size)
        return self._value(x, self.product(x))

    def gradient(self, x: Any) -> Vector:
        """∇f(x)."""
        x, out = as_vector("x", x, self.size), np.empty(self.size)
        self.fill_gradient(x, self.product(x), out)
        return out

    def lipschitz(self, scales: Vector | None = None) -> float:
        """A Lipschitz constant of the gradient of f(scales · x)."""
        return float(self.block_lipschitz(np.array([0, self.size]), scales)[0])

    def block_lipschitz(self, starts: Integers, scales: Vector | None = None) -> Vector:
        """`lipschitz` within each block. `starts` ends with where the last block stops."""
        scales = np.ones(self.size) if scales is None else scales
        diagonal = self.coordinate_lipschitz() * scales**2
        if len(starts) == self.size + 1 and (np.diff(starts) == 1).all():
            return diagonal
        constants = np.zeros(len(starts) - 1)
        for block, (start, stop) in enumerate(pairwise(starts.tolist())):
            if (trace := diagonal[start:stop].sum()) > 0:
                bound = _Scaled(self._curvature_bound(start, stop), scales[start:stop] / trace**0.5)
                constants[block] = trace * min(1.0, _MARGIN * spectral_norm(bound, tol=1e-3))
        return constants

    def __repr__(self) -> str:
        return f"<{self.label}: {self.size} variables>"


class _Scaled(LinearMap):
    """S H S, for a diagonal S and a symmetric H."""

    def __init__(self, times: Callable[[Vector], Vector], scales: Vector) -> None:
        self.rows = self.columns = len(scales)
        self._times, self._scales = times, scales

    def multiply(self, x: Vector, out: Vector) -> None:
        out[:] = self._scales * self._times(self._scales * x)

    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        self.multiply(y, out)
