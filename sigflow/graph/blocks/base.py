"""What every block is: named ports, a rule for their sizes, and what it computes."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError, as_count
from sigflow._jit import Vector
from sigflow.graph.circuit import Circuit, Net

# A size for each input port and then each output port, or None where it is not known yet.
Sizes: TypeAlias = Sequence[int | None]


class AffineMap(NamedTuple):
    """out = matrix @ (the inputs, end to end) + offset."""

    matrix: AnyMatrix
    offset: Vector

    @classmethod
    def linear(cls, matrix: Any) -> "AffineMap":
        return cls(matrix, np.zeros(matrix.shape[0]))


class Bound(NamedTuple):
    """‖Δout‖ ≤ lipschitz ‖Δin‖ for any two inputs; a lossless block has equality, with 1."""

    lipschitz: float
    lossless: bool = False


SMALL = 16  # entries of a signal, up to which a sparse matrix costs more than it saves
LOSSLESS, PASSIVE = Bound(1.0, lossless=True), Bound(1.0)


class Block:
    """One box of a block diagram. It never changes, so graphs may share it.

    A new affine block names its ports and gives `affine`, and `port_sizes` if its ports differ
    in size. Simulation, the passes and the analysis all follow from those.

    >>> import sigflow as sf
    >>> class Reverse(sf.blocks.Block):
    ...     def affine(self, sizes):
    ...         return [(np.eye(sizes[0])[::-1], np.zeros(sizes[0]))]
    >>> graph = sf.Graph(u=sf.blocks.Constant([1, 2, 3]), r=Reverse()).connect("u", "r")
    >>> sf.simulate(graph, iterations=0).signal("r")
    array([[3., 2., 1.]])
    """

    kind: ClassVar[str] = "affine"
    inputs: tuple[str, ...] = ("in",)
    outputs: tuple[str, ...] = ("out",)
    size: int | None = None

    @property
    def label(self) -> str:
        """A short name for drawings."""
        return type(self).__name__

    @property
    def is_affine(self) -> bool:
        """Whether the outputs are a fixed affine function of the present inputs."""
        return type(self).affine is not Block.affine

    def port_sizes(self, known: Sizes) -> Sizes:
        """The sizes that the ports must have, given those known. By default all are equal."""
        size = next((each for each in (self.size, *known) if each is not None), None)
        return [size] * len(known)

    def affine(self, sizes: Sequence[int]) -> Sequence[tuple[Any, Vector]]:
        """For each output port, the matrix and offset that give it from all the inputs."""
        raise NotImplementedError(f"{type(self).__name__} is not affine")

    def dense_entries(self) -> int:
        """How many matrix entries `affine` would have to make from a more compact form."""
        return 0

    def bound(self) -> Bound | None:
        """What is known of the block's gain without looking at its matrix."""
        return None

    def emit(self, circuit: Circuit, nets: Sequence[Net], sizes: Sequence[int]) -> list[Net]:
        """Add the block's arithmetic to the circuit, and return its outputs."""
        joined = circuit.join(nets)
        return [circuit.affine(matrix, joined, offset) for matrix, offset in self.affine(sizes)]

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.label}>"


def is_sparse(matrix: Any) -> bool:
    return scipy.sparse.issparse(matrix)


def diagonal(values: Any, size: int) -> "scipy.sparse.csr_array[np.float64]":
    entries = np.array(np.broadcast_to(values, size), dtype=np.float64)
    return scipy.sparse.csr_array((entries, np.arange(size), np.arange(size + 1)), (size, size))


def scaling(values: Any, size: int) -> Any:
    """A diagonal matrix. A small one is dense, which is far quicker to make."""
    return np.eye(size) * values if size <= SMALL else diagonal(values, size)


def by_port(matrix: Any, sizes: Iterable[int]) -> list[AffineMap]:
    """A linear map, cut into the rows of each output port."""
    ends = np.cumsum([0, *sizes])
    return [AffineMap.linear(matrix[ends[k] : ends[k + 1]]) for k in range(len(ends) - 1)]


def common_size(**vectors: Vector) -> int | None:
    """The length of those vectors that are not scalars, which must agree."""
    lengths = {name: len(vector) for name, vector in vectors.items() if len(vector) != 1}
    if len(set(lengths.values())) > 1:
        found = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"the numbers of entries disagree: {found}")
    return next(iter(lengths.values()), None)


def lay_out_ports(side: str, ports: Any, total: int) -> dict[str, int]:
    """Port sizes from one name, or from a size for each name, of which one may be None."""
    if isinstance(ports, str):
        return {ports: total}
    if not isinstance(ports, Mapping) or not all(isinstance(name, str) for name in ports):
        raise InputError(f"{side} must be a port's name, or map names to sizes, not {ports!r}")
    given = {
        name: as_count(f"{side}[{name!r}]", size)
        for name, size in ports.items()
        if size is not None
    }
    rest, unsized = total - sum(given.values()), len(ports) - len(given)
    if unsized > 1:
        raise InputError(f"only one of the {side} may leave its size open")
    if rest < 0 or (rest > 0 and not unsized):
        raise InputError(f"{side} have {total - rest} entries in all, but need {total}")
    return {name: given.get(name, rest) for name in ports}


def as_positions(name: str, value: Any) -> Any:
    """A fresh vector of indices."""
    positions = np.array(value)
    if positions.ndim != 1 or (len(positions) and positions.dtype.kind not in "iu"):
        raise InputError(f"{name} must be a list of whole numbers")
    if (positions < 0).any():
        raise InputError(f"{name} holds the negative index {positions.min()}")
    return positions.astype(np.int64)
