"""Cuts an asynchronous form into blocks of rows."""

import copy
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from sigflow._inputs import AnyMatrix, InputError, as_count
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.problems.async_form import AsyncForm, Variable
from sigflow.problems.row_blocks import (
    BlockMatrix,
    BlockStore,
    Outline,
    RowBlock,
    touched_columns,
)


def cut_rows(form: AsyncForm, count: int) -> list[RowBlock]:
    """Runs of rows with about equal numbers of entries: `count` of them, if there are the rows."""
    count = as_count("blocks", count, at_least=1)
    B = form.B.array if isinstance(form.B, StoredMatrix) else form.B
    if isinstance(B, LinearMap):
        raise InputError("a fast transform has no rows to partition; give a matrix")
    rows = B.shape[0]
    count = max(1, min(count, rows))
    work = np.arange(rows + 1) + (0 if isinstance(B, np.ndarray) else B.indptr.astype(np.int64))
    cuts = np.searchsorted(work, np.arange(count + 1) * work[-1] / count)
    if rows:  # a very long row must leave no block empty
        ranks = np.arange(count + 1)
        cuts = ranks + np.maximum.accumulate(np.clip(cuts - ranks, 0, rows - count))
    return [RowBlock.of_rows(B[start:stop]) for start, stop in pairwise(cuts.tolist())]


def rowless_block(outlines: Sequence[Outline], P: "AnyMatrix | None") -> RowBlock | None:
    """The block that holds P and any column that no row touches, if there is need of one."""
    columns = outlines[0].shape[1]
    wanted = np.ones(columns, bool)
    for outline in outlines:
        wanted[outline.touched] = False
    if P is not None:
        wanted[touched_columns(P)] = True
    if not wanted.any():
        return None
    touched = np.flatnonzero(wanted)
    part = None if P is None else P[touched][:, touched]
    return RowBlock(Outline((0, columns), touched, None), np.zeros((0, len(touched))), part)


def stored_matrix(store: BlockStore, outlines: list[Outline], P: "AnyMatrix | None") -> BlockMatrix:
    """The matrix of the blocks that a store has loaded, to which the rowless block is added."""
    rowless = rowless_block(outlines, P)
    return BlockMatrix(store, outlines + ([] if rowless is None else store.add([rowless])))


def can_be_cut(function: Nonlinearity) -> bool:
    """Whether `piece_of` can give the function on only some of its entries."""
    return function.separable and (function.size is None or bool(function.per_entry))


def piece_of(variable: Variable, first: int, last: int) -> Variable:
    """The variable's entries from first up to last."""
    name, size, function = variable
    if last - first < size:
        if not can_be_cut(function):
            raise InputError(f"{function.label} on {name!r} cannot be cut between blocks")
        function = copy.copy(function)
        for field in function.per_entry:
            setattr(function, field, getattr(function, field)[first:last].copy())
    return Variable(name, last - first, function)
