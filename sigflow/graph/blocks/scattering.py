"""The G block of the linear relation B z₁ = z₂."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self, TypeAlias

import numpy as np

from sigflow._inputs import AnyMatrix, InputError, as_matrix
from sigflow._jit import Matrix
from sigflow.graph.blocks.base import (
    LOSSLESS,
    PASSIVE,
    AffineMap,
    Block,
    Bound,
    Sizes,
    by_port,
    lay_out_ports,
)
from sigflow.graph.blocks.linear import as_dense, has_orthonormal_rows
from sigflow.graph.circuit import Circuit, Net, Project
from sigflow.linalg.maps import LinearMap
from sigflow.problems.convexity import as_curvature

__all__ = ["Scattering"]

Ports: TypeAlias = str | Mapping[str, int | None]

# A matrix pays while it is small, or not far larger than B: it makes a tick cost only the columns
# that fire, where a factorisation is solved in full at every tick.
_ALWAYS_SMALL = 1024**2
_WORTHWHILE_GROWTH = 50


class Scattering(Block):
    """d = G c, with G = (I + R)(I − R)⁻¹ and R = [[−P, −Bᵀ], [B, 0]].

    G is orthogonal, or passive if there is a quadratic cost ½ z₁ᵀP z₁. Each named port takes its
    part of c in, and gives its part of d out. Nothing is factored until the block is run.

    Args:
        B: A dense or sparse matrix, or a fast transform.
        inputs: The port for B's columns, or a size for each of several. One size may be None.
        outputs: The same, for B's rows.
        quadratic: P.

    >>> Scattering([[1.0]]).matrix.round(12) + 0.0
    array([[ 0., -1.],
           [ 1.,  0.]])
    """

    kind = "scattering"

    def __init__(
        self, B: Any, inputs: Ports = "x", outputs: Ports = "z", *, quadratic: Any = None
    ) -> None:
        B = B if isinstance(B, LinearMap) else as_matrix("B", B)
        rows, columns = B.shape
        self._assemble(
            B,
            lay_out_ports("inputs", inputs, columns),
            lay_out_ports("outputs", outputs, rows),
            None if quadratic is None else as_curvature("quadratic", quadratic, columns),
        )

    @classmethod
    def trusting(
        cls,
        B: "AnyMatrix | LinearMap",
        inputs: dict[str, int],
        outputs: dict[str, int],
        quadratic: "AnyMatrix | None" = None,
    ) -> Self:
        """A block that shares matrices, and takes sizes, which have been checked already."""
        block = cls.__new__(cls)
        block._assemble(B, inputs, outputs, quadratic)
        return block

    def _assemble(
        self, B: Any, inputs: dict[str, int], outputs: dict[str, int], quadratic: Any
    ) -> None:
        if shared := inputs.keys() & outputs.keys():
            raise InputError(f"{min(shared)!r} names both an input and an output")
        self.B, self.quadratic = B, quadratic
        self.column_ports, self.row_ports = inputs, outputs
        self.inputs = self.outputs = (*inputs, *outputs)
        self._sizes = [*inputs.values(), *outputs.values()]

    @property
    def label(self) -> str:
        return "G"

    @property
    def is_fast(self) -> bool:
        """Whether B Bᵀ = I, so that G is two transforms and needs no solve."""
        return self.quadratic is None and has_orthonormal_rows(self.B)

    def suits_a_matrix(self, dense_limit: int) -> bool:
        """Whether G is best written out, within a limit on its entries."""
        stored = 0 if isinstance(self.B, LinearMap) else self.B.size
        worthwhile = max(_ALWAYS_SMALL, _WORTHWHILE_GROWTH * stored)
        return self.dense_entries() <= min(dense_limit, worthwhile)

    @functools.cached_property
    def matrix(self) -> Matrix:
        """G, written out."""
        G = _reflector(as_dense(self.B), as_dense(self.quadratic))
        G[:, self.B.shape[1] :] *= -1
        return G

    def port_sizes(self, known: Sizes) -> Sizes:
        return self._sizes * 2

    def dense_entries(self) -> int:
        return sum(self._sizes) ** 2

    def affine(self, sizes: Sequence[int]) -> list[AffineMap]:
        return by_port(self.matrix, self._sizes)

    def bound(self) -> Bound:
        return LOSSLESS if self.quadratic is None else PASSIVE

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        if self.suits_a_matrix(circuit.dense_limit):
            return circuit.split(circuit.affine(self.matrix, circuit.join(nets)), self._sizes)
        r = circuit.scale(np.repeat([1.0, -1.0], self.B.shape[::-1]), circuit.join(nets))
        u = circuit.add(Project, [r], r.size, self.B, self.quadratic)
        return circuit.split(circuit.mix(2.0, u, -1.0, r), self._sizes)


def _reflector(B: Matrix, P: Matrix | None) -> Matrix:
    """2 Π − I, where Π r minimises ½ xᵀP x + ½ ‖(x, B x) − r‖².

    An orthonormal basis, from QR, keeps it orthogonal to rounding however B is scaled.
    """
    rows, columns = B.shape
    by_complement = P is None and rows < columns
    spanning = [-B.T, np.eye(rows)] if by_complement else [np.eye(columns), B]
    if P is not None:
        curvatures, directions = np.linalg.eigh(P)
        spanning.append((directions * np.sqrt(curvatures.clip(0))).T)
    basis = np.linalg.qr(np.vstack(spanning)).Q[: rows + columns]
    sign = -1.0 if by_complement else 1.0
    reflector: Matrix = basis @ basis.T
    reflector *= 2 * sign
    reflector[np.diag_indices_from(reflector)] -= sign
    return reflector
