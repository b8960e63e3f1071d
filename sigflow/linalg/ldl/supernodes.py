"""The shape of a factor: runs of columns that share one list of rows, and so one dense panel."""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Indices, Integers, kernel
from sigflow._jit.pointers import tail

_MAX_WIDTH = 128
_PADDING, _FREE_ZEROS = 0.15, 4  # the share and number of zeros that a panel takes on to be wider
_ROOT = -1


class Supernodes(NamedTuple):
    """Panel s has the columns from `first[s]`, and the `rows` from `row_starts[s]`, own first.

    Its entries are stored from `offsets[s]`. Column j is in panel `owner[j]`.
    """

    order: Integers
    first: Integers
    row_starts: Integers
    offsets: Integers
    rows: Indices
    owner: Integers
    flops: float


def find_supernodes(starts: Integers, neighbours: Indices, order: Integers) -> Supernodes:
    """Rearrange `order`, at no cost in fill, so that panels are contiguous, and lay them out."""
    size = len(order)
    place, parent, counts, seen, label, old = np.empty((6, size + 1), np.int64)
    first, row_starts, offsets, owner = np.zeros((4, size + 1), np.int64)
    _grow_tree(starts, neighbours, order, place, parent, counts, seen)
    _postorder(parent, seen, label, old)
    old, owner = old[:size], owner[:size]
    end, flops = _group_columns(old, parent, counts, first, row_starts, offsets, owner)
    order, rows = order[old], np.empty(row_starts[end - 1], np.uint32)
    place[order] = owner
    _list_rows(starts, neighbours, order, place, parent, row_starts[:end].copy(), seen, rows)
    return Supernodes(order, first[:end], row_starts[:end], offsets[:end], rows, owner, flops)


@kernel
def _grow_tree(
    starts: Integers,
    neighbours: Indices,
    order: Integers,
    place: Integers,
    parents: Integers,
    column_counts: Integers,
    marks: Integers,
) -> None:
    """The elimination tree and the columns' counts: row i of L is a set of paths up to i."""
    parent, counts, seen = tail(parents, 0), tail(column_counts, 0), tail(marks, 0)
    for i in range(len(order)):
        place[order[i]], parent[i], counts[i] = i, _ROOT, 1
    for i in range(len(order)):
        seen[i] = i
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            j = place[tail(neighbours, 0)[entry]]
            while j < i and seen[j] != i:
                seen[j] = i
                counts[j] += 1
                if parent[j] == _ROOT:
                    parent[j] = i
                j = parent[j]


@kernel
def _postorder(parent: Integers, room: Integers, label: Integers, old: Integers) -> None:
    """Number each subtree contiguously. `room` holds its size, and then its last free number."""
    size = len(parent) - 1
    for j in range(size + 1):
        room[j] = 1
    for j in range(size):
        room[parent[j]] += room[j]  # _ROOT indexes the spare last entry
    room[_ROOT] = size - 1
    for j in range(size - 1, -1, -1):
        label[j] = room[parent[j]]
        room[parent[j]] -= room[j]
        room[j], old[label[j]] = label[j] - 1, j


@kernel
def _group_columns(
    old: Integers,
    parent: Integers,
    counts: Integers,
    first: Integers,
    row_starts: Integers,
    offsets: Integers,
    owner: Integers,
) -> tuple[int, float]:
    """Returns the number of the panels' boundaries, and the operations of a factorisation."""
    end = width = entries = 0
    flops = 0.0
    for j in range(len(old)):
        count = counts[old[j]]
        padded = (width + 1) * (count + width / 2)
        fits = entries + count + _FREE_ZEROS >= (1 - _PADDING) * padded
        if not (0 < width < _MAX_WIDTH and parent[old[j - 1]] == old[j] and fits):
            end, width, entries = end + 1, 0, 0
        owner[j], width, entries = end - 1, width + 1, entries + count
        first[end], row_starts[end] = j + 1, row_starts[end - 1] + width + count - 1
        offsets[end] = offsets[end - 1] + width * (width + count - 1)
        flops += float(count) * count
    return end + 1, flops


@kernel
def _list_rows(
    starts: Integers,
    neighbours: Indices,
    order: Integers,
    panel_of: Integers,
    parents: Integers,
    row_ends: Integers,
    marks: Integers,
    rows: Indices,
) -> None:
    """The same paths as in `_grow_tree`, from panel to panel."""
    parent, ends, seen = tail(parents, 0), tail(row_ends, 0), tail(marks, 0)
    for panel in range(len(row_ends)):
        parent[panel] = seen[panel] = _ROOT
    for i in range(len(order)):
        own = panel_of[order[i]]
        rows[ends[own]] = i
        ends[own] += 1
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            panel = panel_of[tail(neighbours, 0)[entry]]
            while panel < own and seen[panel] != i:
                seen[panel], rows[ends[panel]] = i, i
                ends[panel] += 1
                if parent[panel] == _ROOT:
                    parent[panel] = own
                panel = parent[panel]
