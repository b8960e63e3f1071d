"""The shape of a factor: runs of columns that share one list of rows, and so one dense panel."""

from typing import NamedTuple

import numpy as np

from sigflow._jit import Indices, Integers, kernel

MAX_WIDTH = 128
_PADDING = 0.12  # the share of zeros that a panel may take on in order to be wider
_ROOT = -1


class Supernodes(NamedTuple):
    """Panel s has the columns from `first[s]`, and the `rows` from `row_starts[s]`, own first."""

    order: Integers
    first: Integers
    row_starts: Integers
    rows: Indices
    owner: Integers


def find_supernodes(starts: Integers, neighbours: Indices, order: Integers) -> Supernodes:
    """Rearrange `order`, at no cost in fill, so that panels are contiguous, and lay them out."""
    size = len(order)
    parent, counts, label = np.full(size, _ROOT), np.ones(size, np.int64), np.empty(size, np.int64)
    _grow_tree(starts, neighbours, order, inverse(order), parent, counts, np.empty(size, np.int64))
    _postorder(parent, label, np.ones(size + 1, np.int64))
    old = inverse(label)
    order, counts, parent = order[old], counts[old], np.append(label, _ROOT)[parent[old]]

    owner = np.empty(size, np.int64)
    _group_columns(parent, counts, owner)
    first = np.append(np.flatnonzero(np.diff(owner, prepend=-1)), size)
    last = first[1:] - 1
    row_starts = np.append(0, np.cumsum(np.diff(first) + counts[last] - 1))
    rows = np.empty(row_starts[-1], np.uint32)
    above = np.append(owner, _ROOT)[parent[last]]
    ends, seen = row_starts[:-1].copy(), np.full(len(last), -1)
    _list_rows(starts, neighbours, order, owner[inverse(order)], above, ends, seen, rows)
    return Supernodes(order, first, row_starts, rows, owner)


def inverse(permutation: Integers) -> Integers:
    places = np.empty_like(permutation)
    places[permutation] = np.arange(len(permutation))
    return places


@kernel
def _grow_tree(
    starts: Integers,
    neighbours: Indices,
    order: Integers,
    place: Integers,
    parent: Integers,
    counts: Integers,
    seen: Integers,
) -> None:
    """The elimination tree and the columns' counts: row i of L is a set of paths up to i."""
    for i in range(len(order)):
        seen[i] = i
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            j = place[neighbours[entry]]
            while j < i and seen[j] != i:
                seen[j] = i
                counts[j] += 1
                if parent[j] == _ROOT:
                    parent[j] = i
                j = parent[j]


@kernel
def _postorder(parent: Integers, label: Integers, room: Integers) -> None:
    """Number each subtree contiguously. `room` holds its size, and then its last free number."""
    for j in range(len(parent)):
        room[parent[j]] += room[j]  # _ROOT indexes the spare last entry
    room[_ROOT] = len(parent) - 1
    for j in range(len(parent) - 1, -1, -1):
        label[j] = room[parent[j]]
        room[parent[j]] -= room[j]
        room[j] = label[j] - 1


@kernel
def _group_columns(parent: Integers, counts: Integers, owner: Integers) -> None:
    panel, width, entries = -1, 0, 0
    for j in range(len(parent)):
        padded = (width + 1) * (counts[j] + width / 2)
        fits = entries + counts[j] >= (1 - _PADDING) * padded
        if not (0 < width < MAX_WIDTH and parent[j - 1] == j and fits):
            panel, width, entries = panel + 1, 0, 0
        owner[j], width, entries = panel, width + 1, entries + counts[j]


@kernel
def _list_rows(
    starts: Integers,
    neighbours: Indices,
    order: Integers,
    panel_of: Integers,
    above: Integers,
    ends: Integers,
    seen: Integers,
    rows: Indices,
) -> None:
    for i in range(len(order)):
        own = panel_of[order[i]]
        rows[ends[own]] = i
        ends[own] += 1
        for entry in range(starts[order[i]], starts[order[i] + 1]):
            panel = panel_of[neighbours[entry]]
            while panel < own and seen[panel] != i:
                seen[panel], rows[ends[panel]] = i, i
                ends[panel] += 1
                panel = above[panel]
