"""A matrix held as blocks of rows, each wherever a store keeps it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, NoReturn, TypeAlias

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix
from sigflow._jit import Integers, Vector
from sigflow.linalg.maps import StoredMatrix, as_stored
from sigflow.linalg.projectors import Projector, projector


class Outline(NamedTuple):
    """All that is known of a block away from where it is kept."""

    shape: tuple[int, int]  # with every column, touched or not
    touched: Integers
    terms: Any  # the bounds or the function on its rows, if they came with it


class Block(ABC):
    """The data of one G block, which stays on its worker."""

    has_cost: bool  # only a cost makes a projection depend on the weights' common factor
    _factored: Vector | None = None

    def outline(self) -> Any:
        """What the client needs to know of it."""
        return None

    @abstractmethod
    def fingerprint(self) -> tuple[int, float]:
        """Its bytes, and a number that other entries would change."""

    def set_impedances(self, weights: Vector, balance: float) -> bool:
        """Get ready to project with the impedances balance · weights. True if it took a factor."""
        weights = balance * weights if self.has_cost else weights
        if self._factored is not None and np.array_equal(weights, self._factored):
            return False
        self._factor(weights)
        self._factored = weights
        return True

    @abstractmethod
    def _factor(self, weights: Vector) -> None: ...

    @abstractmethod
    def project(self, r: Vector, u: Vector) -> None:
        """Write the weighted projection of r into u."""


class RowBlock(Block):
    """Some rows of A, on only the columns that they touch, and their G block.

    Vectors list the touched columns and then the rows.
    """

    def __init__(
        self, outline: Outline, A: AnyMatrix, quadratic: "AnyMatrix | None" = None
    ) -> None:
        self._outline, self.A, self.quadratic = outline, A, quadratic
        self.has_cost = quadratic is not None
        self._projector: Projector | None = None

    @classmethod
    def of_rows(cls, A: AnyMatrix, terms: Any = None) -> "RowBlock":
        touched = touched_columns(A)
        narrow = A if len(touched) == A.shape[1] else A[:, touched]
        narrow = np.ascontiguousarray(narrow) if isinstance(narrow, np.ndarray) else narrow
        return cls(Outline((A.shape[0], A.shape[1]), touched, terms), narrow)

    def outline(self) -> Outline:
        return self._outline

    def fingerprint(self) -> tuple[int, float]:
        if isinstance(self.A, np.ndarray):
            return self.A.nbytes, float(np.linalg.norm(self.A))
        return self.A.data.nbytes + self.A.indices.nbytes, float(np.linalg.norm(self.A.data))

    def _factor(self, weights: Vector) -> None:
        if self._projector is None:
            self._projector = projector(self.A, self.quadratic, weights)
        else:
            self._projector.set_weights(weights)

    def project(self, r: Vector, u: Vector) -> None:
        assert self._projector is not None, "the impedances are set first"
        self._projector.project(r, u)

    def ports(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """The ports' values and slopes at a primal and dual point."""
        slope = as_stored(self.A).transposed_times(y)
        if self.quadratic is not None:
            slope -= as_stored(self.quadratic).times(x)
        return np.concatenate([x, self.A @ x]), np.concatenate([slope, -y])

    def sum_terms(self, x: Vector) -> Any:
        out = np.empty((2, self.A.shape[0]))
        as_stored(self.A).sum_terms(x, out[0], out[1])
        return out

    def sum_terms_transposed(self, y: Vector) -> Any:
        out = np.empty((2, self.A.shape[1]))
        as_stored(self.A).sum_terms_transposed(y, out[0], out[1])
        return out

    def scaled_norms(self, scales: Vector, squares: bool) -> Vector:
        return as_stored(self.A).scaled_norms(scales, squares=squares)


Source: TypeAlias = Block | Callable[[], Block]


class BlockStore(ABC):
    """Keeps blocks, numbered as they were added, and runs their methods where they are."""

    @abstractmethod
    def add(self, sources: Sequence[Source]) -> list[Any]:
        """Load more blocks, and return their outlines."""

    @abstractmethod
    def ask(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method of every block, each with its own arguments."""


class BlockMatrix(StoredMatrix):
    """The blocks of a store, one above another. The checks work on it as on any matrix."""

    def __init__(self, store: BlockStore, outlines: Sequence[Outline]) -> None:
        self.store, self.touched = store, [each.touched for each in outlines]
        starts = np.cumsum([0, *(each.shape[0] for each in outlines)]).tolist()
        self.row_runs = [slice(*ends) for ends in pairwise(starts)]
        self.rows, self.columns = starts[-1], outlines[0].shape[1]

    @property
    def array(self) -> Any:  # type: ignore[override]
        return self

    def multiply(self, x: Vector, out: Vector) -> None:
        self.sum_terms(x, out, np.empty_like(out))

    def multiply_transposed(self, y: Vector, out: Vector) -> None:
        self.sum_terms_transposed(y, out, np.empty_like(out))

    def sum_terms(self, x: Vector, out: Vector, sizes: Vector) -> None:
        out[:], sizes[:] = np.hstack(self.store.ask("sum_terms", [(x[j],) for j in self.touched]))

    def sum_terms_transposed(self, y: Vector, out: Vector, sizes: Vector) -> None:
        answers = self.store.ask("sum_terms_transposed", [(y[run],) for run in self.row_runs])
        columns = np.concatenate(self.touched)
        out[:], sizes[:] = (np.bincount(columns, each, self.columns) for each in np.hstack(answers))

    def _fill_norms(self, scales: Vector, squares: bool, out: Vector) -> None:
        lines = self.lines()
        answers = self.store.ask("scaled_norms", [(scales[each], squares) for each in lines])
        for each, norms in zip(lines, answers, strict=True):
            out[each] = out[each] + norms if squares else np.maximum(out[each], norms)

    def lines(self) -> list[Integers]:
        """Each block's ports, as positions in a vector of all the columns and then all the rows."""
        return [
            np.concatenate([touched, self.columns + np.arange(run.start, run.stop)])
            for touched, run in zip(self.touched, self.row_runs, strict=True)
        ]

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise TypeError("the entries of a partitioned matrix stay with their blocks")

    dot_row = add_row = count_nonzero = diagonal = dense = _refuse
    size = property(_refuse)


def touched_columns(A: AnyMatrix) -> Integers:
    if isinstance(A, np.ndarray):
        return np.flatnonzero(A.any(axis=0))
    return np.unique(scipy.sparse.csr_array(A).indices).astype(np.int64)
