"""Lossless linear blocks that are given outright: a matrix, a transform, a consensus junction."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_vector
from sigflow.graph.blocks.base import (
    LOSSLESS,
    SMALL,
    AffineMap,
    Block,
    Bound,
    Sizes,
    as_positions,
    by_port,
    diagonal,
    is_sparse,
    lay_out_ports,
)
from sigflow.graph.blocks.linear import Gain
from sigflow.graph.circuit import Circuit, Net
from sigflow.linalg.maps import as_map

__all__ = ["Consensus", "Orthogonal"]

_ORTHOGONALITY_TOLERANCE = 1e-6  # admits a matrix that was stored in single precision


class Orthogonal(Block):
    """d = G c, for a given orthogonal matrix or square fast transform.

    `ports` maps names to sizes; each name is an input and an output. Without it, the ports are
    `in` and `out`.

    >>> Orthogonal([[0, -1], [1, 0]], ports={"x": 1, "z": 1}).inputs
    ('x', 'z')
    """

    kind = "orthogonal"

    def __init__(self, G: Any, ports: Mapping[str, int | None] | None = None) -> None:
        self._gain = Gain(G)
        self.G = self._gain.gain
        if len(self.G.shape) != 2 or self.G.shape[0] != self.G.shape[1]:
            raise InputError(f"G must be a square matrix, but has shape {self.G.shape}")
        if (miss := _distance_from_orthogonal(self.G)) > _ORTHOGONALITY_TOLERANCE:
            raise InputError(f"G is not orthogonal: GᵀG misses I by {miss:.2g}; use Gain instead")
        sizes = lay_out_ports("ports", "in" if ports is None else ports, self.G.shape[0])
        self._sizes = list(sizes.values())
        if ports is not None:
            self.inputs = self.outputs = tuple(sizes)

    @property
    def label(self) -> str:
        return "G"

    def port_sizes(self, known: Sizes) -> Sizes:
        return self._sizes * 2

    def dense_entries(self) -> int:
        return self._gain.dense_entries()

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        return by_port(self._gain.affine(self.G.shape)[0].matrix, self._sizes)

    def bound(self) -> Bound:
        return LOSSLESS

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        (product,) = self._gain.emit(circuit, [circuit.join(nets)], self.G.shape)
        return circuit.split(product, self._sizes)


def _distance_from_orthogonal(G: Any) -> float:
    """‖GᵀG v − v‖ / ‖v‖ for a random v, which costs two products instead of a matrix product."""
    matrix = as_map(G)
    trial = np.random.default_rng(0).standard_normal(matrix.columns)
    miss = matrix.transposed_times(matrix.times(trial)) - trial
    return float(np.linalg.norm(miss) / (np.linalg.norm(trial) or 1.0))


class Consensus(Block):
    """The orthogonal junction whose ports must agree: d = 2 Π c − c.

    Π replaces each copy of a shared variable by the mean of its copies.

    Args:
        ports: Names of ports that each carry every variable; or, for each name, the indices of
            the variables that the port carries.
        weights: For each name, the impedances w of a port whose signals are scaled by √w.

    >>> Consensus({"a": [0, 1], "b": [1, 2]}).inputs
    ('a', 'b')
    """

    kind = "consensus"

    def __init__(
        self, ports: Sequence[str] | Mapping[str, Any], weights: Mapping[str, Any] | None = None
    ) -> None:
        self.inputs = self.outputs = () if isinstance(ports, str) else tuple(ports)
        if not self.inputs or len(set(self.inputs)) < len(self.inputs):
            raise InputError("Consensus needs a list of ports, each with a name of its own")
        self.indices = None
        if isinstance(ports, Mapping):
            self.indices = [as_positions(f"ports[{name!r}]", ports[name]) for name in ports]
        self.weights = {name: np.ones(1) for name in self.inputs}
        for name, given in (weights or {}).items():
            if name not in self.inputs:
                raise InputError(f"weights names {name!r}, which is not a port")
            self.weights[name] = as_vector(f"weights[{name!r}]", given)
            if (self.weights[name] <= 0).any():
                raise InputError(f"weights[{name!r}] must be positive")

    @property
    def label(self) -> str:
        return "="

    def port_sizes(self, known: Sizes) -> Sizes:
        if self.indices is None:
            return super().port_sizes(known)
        return [len(each) for each in self.indices] * 2

    def _basis(self, sizes: Sequence[int]) -> Any:
        """Orthonormal columns, one for each variable, that span the signals which agree."""
        variables = np.concatenate(self.indices or [np.arange(size) for size in sizes])
        weights = np.concatenate(
            [
                as_vector(f"weights[{name!r}]", given.squeeze(), size)
                for (name, given), size in zip(self.weights.items(), sizes, strict=True)
            ]
        )
        totals = np.bincount(variables, weights)
        shares, shape = np.sqrt(weights / totals[variables]), (len(variables), len(totals))
        if len(totals) <= SMALL and len(variables) <= 4 * SMALL:
            return np.eye(len(totals))[variables] * shares[:, np.newaxis]
        return scipy.sparse.csr_array((shares, (np.arange(len(variables)), variables)), shape)

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        sizes = sizes[: len(self.inputs)]
        basis = self._basis(sizes)
        if not is_sparse(basis):
            dense = by_port(2 * basis @ basis.T - np.eye(sum(sizes)), sizes)
            return [AffineMap(_as_sparse(rows), offset) for rows, offset in dense]
        return by_port((2 * basis @ basis.T - diagonal(1.0, sum(sizes))).tocsr(), sizes)

    def bound(self) -> Bound:
        return LOSSLESS

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        sizes = sizes[: len(self.inputs)]
        basis, c = self._basis(sizes), circuit.join(nets)
        mean = circuit.affine(basis, circuit.affine(basis.T, c))
        return circuit.split(circuit.mix(2.0, mean, -1.0, c), sizes)


def _as_sparse(dense: Any) -> Any:
    """What SciPy would make of a small matrix, in half of its time."""
    rows, columns = dense.nonzero()
    starts = rows.searchsorted(np.arange(len(dense) + 1))
    return scipy.sparse.csr_array((dense[rows, columns], columns, starts), dense.shape)
