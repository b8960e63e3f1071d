"""Gains, sums, and the general affine block that resolving a loop leaves."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_matrix, as_number, as_vector
from sigflow._jit import Vector
from sigflow.graph.blocks.base import (
    PASSIVE,
    AffineMap,
    Block,
    Bound,
    Sizes,
    common_size,
    is_sparse,
    scaling,
)
from sigflow.graph.circuit import Circuit, Net, Transform
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.norms import spectral_norm

__all__ = ["Gain", "Sum"]

NORM_MARGIN = 1.01


class Gain(Block):
    """out = gain · in, for a number, a number for each entry, a matrix or a fast transform.

    >>> Gain(-0.5).label, Gain([[1, 2, 3]]).label
    ('−0.5', '1×3')
    """

    kind = "gain"

    def __init__(self, gain: Any, *, transposed: bool = False) -> None:
        self.transposed = bool(transposed)
        self.gain: Any = gain
        if scipy.sparse.issparse(gain) or has_rows(gain):
            self.gain = as_matrix("gain", gain)
        elif not isinstance(gain, LinearMap):
            self.gain = as_vector("gain", gain)
            self.size = common_size(gain=self.gain)

    @property
    def _is_diagonal(self) -> bool:
        return len(self.gain.shape) == 1

    @property
    def _shape(self) -> tuple[int, int]:
        rows, columns = self.gain.shape
        return (columns, rows) if self.transposed else (rows, columns)

    @property
    def label(self) -> str:
        if isinstance(self.gain, LinearMap):
            return type(self.gain).__name__ + "ᵀ" * self.transposed
        if self._is_diagonal:
            return f"{self.gain[0]:.3g}".replace("-", "−") if self.size is None else "diag"
        return "{}×{}".format(*self._shape)

    def port_sizes(self, known: Sizes) -> Sizes:
        return super().port_sizes(known) if self._is_diagonal else self._shape[::-1]

    def dense_entries(self) -> int:
        return self.gain.rows * self.gain.columns if isinstance(self.gain, LinearMap) else 0

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        if self._is_diagonal:
            return [AffineMap.linear(scaling(self.gain, sizes[0]))]
        matrix = as_dense(self.gain) if isinstance(self.gain, LinearMap) else self.gain
        return [AffineMap.linear(matrix.T if self.transposed else matrix)]

    def bound(self) -> Bound | None:
        if not isinstance(self.gain, LinearMap):
            return None
        if has_orthonormal_rows(self.gain):
            return PASSIVE._replace(lossless=self._shape[0] >= self._shape[1])
        return Bound(NORM_MARGIN * spectral_norm(self.gain))

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        if self._is_diagonal:
            return [circuit.scale(self.gain, nets[0])]
        if not isinstance(self.gain, LinearMap):
            return super().emit(circuit, nets, sizes)
        return [circuit.add(Transform, nets, sizes[1], self.gain, self.transposed)]


class Sum(Block):
    """out = Σ weightₖ inₖ, with ports `in0`, `in1`, …; with no weights, out = in0 + in1.

    >>> Sum(1, -1).inputs
    ('in0', 'in1')
    """

    kind = "sum"

    def __init__(self, *weights: float) -> None:
        self.weights = tuple(as_number("a weight of Sum", each) for each in weights or (1, 1))
        if len(self.weights) < 2:
            raise InputError("Sum takes a weight for each input, as in Sum(1, -1)")
        self.inputs = tuple(f"in{k}" for k in range(len(self.weights)))

    @property
    def label(self) -> str:
        return "+"

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        terms = [scaling(weight, sizes[0]) for weight in self.weights]
        matrix = scipy.sparse.hstack(terms, "csr") if is_sparse(terms[0]) else np.hstack(terms)
        return [AffineMap.linear(matrix)]

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        total = circuit.mix(self.weights[0], nets[0], self.weights[1], nets[1])
        for weight, net in zip(self.weights[2:], nets[2:], strict=True):
            total = circuit.mix(1.0, total, weight, net)
        return [total]


class Affine(Block):
    """Each output is an affine map of all the inputs. The maps are shared, and not checked."""

    def __init__(self, inputs: Mapping[str, int], outputs: Mapping[str, AffineMap]) -> None:
        self.inputs, self.outputs = tuple(inputs), tuple(outputs)
        self._maps = list(outputs.values())
        self._sizes = [*inputs.values(), *(len(each.offset) for each in self._maps)]

    @property
    def label(self) -> str:
        return "G′"

    def port_sizes(self, known: Sizes) -> Sizes:
        return self._sizes

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        return self._maps


def has_rows(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(np.ndim(row) > 0 for row in value[:1])
    return getattr(value, "ndim", 0) >= 2


def has_orthonormal_rows(matrix: Any) -> bool:
    return bool(getattr(matrix, "orthonormal_rows", False))


def as_dense(matrix: Any) -> Any:
    """The array of a dense, sparse or matrix-free map."""
    if isinstance(matrix, LinearMap):
        return _written_out(matrix)
    return matrix.toarray() if is_sparse(matrix) else matrix


def _written_out(transform: LinearMap) -> Any:
    """One product for each row or each column, whichever are fewer."""
    by_rows = transform.rows <= transform.columns
    product = transform.transposed_times if by_rows else transform.times
    lines = np.empty(sorted(transform.shape))
    unit: Vector = np.zeros(len(lines))
    for k in range(len(lines)):
        unit[k] = 1.0
        lines[k] = product(unit)
        unit[k] = 0.0
    return lines if by_rows else lines.T
