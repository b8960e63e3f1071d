"""A's rows in bands that share their columns, as `c/problem.c` reads them.

A plant's equations are dense in blocks, and the blocks repeat. A band reads each entry of x once
for all its rows, and its sums run side by side. A height of 1 is the usual storage by rows.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Integers
from sigflow.export.source import Source

_HEIGHTS = (1, 2, 3, 4, 6, 8, 12)
_COLUMN_COST = 2  # of finding a column's entry of x, where a product costs 1


class _Bands(NamedTuple):
    """Band b has the rows from `rows[b]` up to `rows[b + 1]`, which are at most `height`."""

    height: int
    rows: Integers
    keys: Integers  # band × width + column, for each column of each band, in order
    places: Integers  # of the matrix's entries, when each key has `height` values

    @classmethod
    def of(cls, A: Any, needs: list[int], height: int) -> "_Bands":
        """Row i must be in a later band than the row `needs[i]`."""
        firsts: list[int] = []
        for i, needed in enumerate(needs):
            if not firsts or i - firsts[-1] == height or needed >= firsts[-1]:
                firsts.append(i)
        rows, row_of = np.array([*firsts, len(needs)]), A.tocoo().row
        band_of = np.searchsorted(rows, row_of, "right") - 1
        keys, places = np.unique(band_of * A.shape[1] + A.indices, return_inverse=True)
        return cls(height, rows, keys, places * height + row_of - rows[band_of])

    @property
    def cost(self) -> int:
        return len(self.keys) * (self.height + _COLUMN_COST) + len(self.rows) * self.height


def write_bands(source: Source, A: Any, pivots: Integers) -> dict[str, float]:
    """Add the tables, and return the constants.

    `pivots` has a column for each of the last rows, which no later row touches. Those entries are
    stored apart.
    """
    (count, width), A = A.shape, A.copy()
    pivot_of, row_of = np.concatenate([np.full(count - len(pivots), -1), pivots]), A.tocoo().row
    is_pivot = A.indices == pivot_of[row_of]
    source.table("pivot_columns", pivots, "index_t")
    source.table("pivot_values", A.data[is_pivot])
    source.table("pivot_factors", -1 / A.data[is_pivot])
    last_rows = np.full(width + 1, -1)  # the extra one is for the rows with no pivot
    np.maximum.at(last_rows, A.indices[~is_pivot], row_of[~is_pivot])
    A.data[is_pivot] = 0
    A.eliminate_zeros()

    tried = (_Bands.of(A, last_rows[pivot_of].tolist(), height) for height in _HEIGHTS)
    height, rows, keys, places = min(tried, key=lambda each: each.cost)
    values, starts = (
        np.zeros(len(keys) * height),
        np.searchsorted(keys, width * np.arange(len(rows))),
    )
    values[places] = A.data
    known: dict[bytes, int] = {}
    blocks, size = [], 0
    for start, stop in itertools.pairwise(starts * height):
        if (block := values[start:stop].tobytes()) not in known:
            known[block], size = size, size + stop - start
        blocks.append(known[block])
    source.table("band_rows", rows, "index_t")
    source.table("band_starts", starts, "index_t")
    source.table("band_blocks", blocks, "index_t")
    source.table("A_columns", keys % width, "index_t")
    source.table("A_values", np.frombuffer(b"".join(known)))
    for name, length in ("y", width + count), ("row_values", count), ("row_terms", count):
        source.member(name, length + height)
    first = count - len(pivots)
    return {"BANDS": len(blocks), "HEIGHT": height, "PIVOTS": len(pivots), "FIRST_PIVOTED": first}
