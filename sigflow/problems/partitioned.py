"""Problems whose rows are loaded where they are used, and are never all in one place."""

import copy
import functools
import os
import zipfile
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_bound, as_matrix
from sigflow._jit import Vector
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.partition import stored_matrix
from sigflow.problems.row_blocks import BlockMatrix, BlockStore, Outline, RowBlock, Source

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")


class _Bounds(NamedTuple):
    lower: Vector
    upper: Vector


class PartitionedProblem(Problem):
    """Minimise f(x) + Σ gₖ(Aₖ x), where each Aₖ is loaded by the worker that keeps it.

    Args:
        shared: What concerns x alone: a linear or quadratic program, whose own rows come first if
            it has any, or a nonlinearity such as `Abs(0.1)`.
        blocks: For each block, a function of no arguments that returns `(A, row_lower,
            row_upper)`, or `(A, function)` with a nonlinearity of A x. Or the path of an `.npz`
            file with the arrays `A`, `row_lower` and `row_upper`, where a sparse A is the arrays
            `data`, `indices`, `indptr` and `shape` of its rows. A block is loaded again if its
            worker is lost, so it must be the same every time.

    A Result's y lists the blocks' rows in order.

    >>> import sigflow as sf
    >>> blocks = [lambda: ([[1, 1]], None, 4), lambda: ([[2, 1]], None, 6)]
    >>> shared = sf.LinearProgram([3, 2], lower=0, maximize=True)
    >>> sf.solve(sf.PartitionedProblem(shared, blocks)).x.round(3)
    array([2., 2.])
    """

    def __init__(self, shared: PolyhedralProgram | Nonlinearity, blocks: Sequence[Any]) -> None:
        if not isinstance(shared, PolyhedralProgram | Nonlinearity):
            raise InputError(
                "shared must be a LinearProgram, a QuadraticProgram or a nonlinearity, "
                f"not {type(shared).__name__}"
            )
        if isinstance(blocks, str | os.PathLike) or not np.iterable(blocks):
            raise InputError(f"blocks must be a list of functions or paths, not {blocks!r}")
        self.shared, self.blocks = shared, tuple(blocks)
        if not self.blocks:
            raise InputError("blocks is empty")
        for index, block in enumerate(self.blocks):
            if not callable(block) and not isinstance(block, str | os.PathLike):
                raise InputError(
                    f"blocks[{index}] must be a function or a path, not a {type(block).__name__}"
                )

    def _refuse(self) -> NoReturn:
        raise InputError("a PartitionedProblem is solved only by the method 'partitioned'")

    @property
    def shape(self) -> NoReturn:
        self._refuse()

    def async_form(self) -> NoReturn:
        self._refuse()

    def load(self, store: BlockStore) -> Problem:
        """An ordinary problem, whose matrix is the blocks in this store."""
        shared = self.shared
        columns = shared.size if isinstance(shared, Nonlinearity) else shared.shape[1]
        sources: list[Source] = [
            functools.partial(_load, f"blocks[{index}]", block, columns)
            for index, block in enumerate(self.blocks)
        ]
        if isinstance(shared, Nonlinearity):
            outlines = store.add(sources)
            _require_equal_widths(outlines)
            return _as_form(stored_matrix(store, outlines, None), shared, outlines, None)
        if shared.shape[0]:
            bounds = _Bounds(shared.row_lower, shared.row_upper)
            sources.insert(0, RowBlock.of_rows(shared.A, bounds))
        outlines, P = store.add(sources), shared._curvature()
        A = stored_matrix(store, outlines, P)
        if all(isinstance(each.terms, _Bounds) for each in outlines):
            lower, upper = np.hstack([each.terms for each in outlines])
            program = copy.copy(shared)
            program.A, program.row_names = A.array, None
            return program.replace(row_lower=lower, row_upper=upper)
        if shared.maximize or shared.offset:
            raise InputError("maximize and offset need blocks with bounds, not with functions")
        return _as_form(A, Box(shared.lower, shared.upper, shared.c), outlines, P)

    def __repr__(self) -> str:
        return f"<PartitionedProblem: {len(self.blocks)} blocks>"


def _as_form(A: BlockMatrix, f: Nonlinearity, outlines: list[Outline], P: Any) -> AsyncForm:
    outputs = {
        f"z{index}": (shape[0], Box(*terms) if isinstance(terms, _Bounds) else terms)
        for index, (shape, _, terms) in enumerate(outlines)
    }
    return AsyncForm.trusting(A, {"x": (A.columns, f)}, outputs, P)


def _require_equal_widths(outlines: list[Outline]) -> None:
    widths = [each.shape[1] for each in outlines]
    for index, width in enumerate(widths):
        if width != widths[0]:
            raise InputError(f"blocks[{index}] has {width} columns, but blocks[0] has {widths[0]}")


def _load(name: str, source: Any, columns: int | None) -> RowBlock:
    """Runs on the worker."""
    try:
        given = source() if callable(source) else _read(source)
        match given:
            case (A, Nonlinearity() as function):
                A = as_matrix("A", A, columns)
                return RowBlock.of_rows(A, function.sized(A.shape[0]))
            case (A, lower, upper):
                A = as_matrix("A", A, columns)
                lower = as_bound("row_lower", lower, A.shape[0], -np.inf)
                upper = as_bound("row_upper", upper, A.shape[0], np.inf)
                return RowBlock.of_rows(A, _Bounds(lower, upper))
        raise InputError("it must return (A, row_lower, row_upper) or (A, nonlinearity)")
    except InputError as error:
        where = name if callable(source) else f"{name}, {os.fspath(source)!r}"
        raise InputError(f"{where}: {error}") from None


def _read(path: Any) -> tuple[Any, Any, Any]:
    try:
        with open(path, "rb") as file:
            if not zipfile.is_zipfile(file):
                raise InputError("it is not an .npz file")
            file.seek(0)
            with np.load(file) as archive:
                arrays = dict(archive)
    except OSError as error:
        raise InputError(f"its worker cannot read it: {error.strerror or error}") from None
    except (ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(str(error)) from None
    bounds = arrays.get("row_lower"), arrays.get("row_upper")
    if all(each is None for each in bounds):
        raise InputError("it has neither row_lower nor row_upper")
    if "A" in arrays:
        return arrays["A"], *bounds
    if not arrays.keys() >= set(_SPARSE_PARTS):
        raise InputError("it has neither A nor the data, indices, indptr and shape of a sparse A")
    data, indices, starts, shape = (arrays[name] for name in _SPARSE_PARTS)
    try:
        return scipy.sparse.csr_array((data, indices, starts), shape=tuple(shape)), *bounds
    except (ValueError, TypeError) as error:
        raise InputError(f"its arrays are not the rows of a sparse matrix: {error}") from None
