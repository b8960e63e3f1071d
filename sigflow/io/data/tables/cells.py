"""Cells as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Sequence

import numpy as np

from sigflow._inputs import Array
from sigflow.io.data.tables.layout import Row, Table
from sigflow.io.lines import as_numbers

_GROUPED = re.compile(rb"\s*[-+]?[1-9]\d{0,2},\d{3}\s*")


class Numbers:
    """Reads cells, and at the end refuses a table in which a comma or a point is in doubt."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._first: dict[bytes, tuple[Row, int]] = {}  # a number with a comma; one with a point
        self._comma_is_decimal = table.delimiter == ";"

    def read(self, rows: Sequence[Row], columns: Sequence[int]) -> Array:
        """These cells' values, with NaN for each that is no number."""
        text = "\0".join([row.cells[column] for row in rows for column in columns])
        plain = text.replace("−", "-").encode()
        values = as_numbers(plain.replace(b",", b".").split(b"\0") if columns else [])
        for mark in (b",", b"."):
            is_settled = mark in self._first and (mark == b"." or self._comma_is_decimal)
            if mark in plain and not is_settled:
                words = plain.split(b"\0")
                marked = [at for at in np.flatnonzero(np.isfinite(values)) if mark in words[at]]
                if marked:
                    row, column = divmod(int(marked[0]), len(columns))
                    self._first.setdefault(mark, (rows[row], columns[column]))
                if mark == b",":
                    self._comma_is_decimal |= not all(
                        _GROUPED.fullmatch(words[at]) for at in marked
                    )
        return values.reshape(len(rows), len(columns))

    def require_one_meaning(self) -> None:
        if b"," not in self._first:
            return
        remedy = "save the table with one decimal mark and no thousands separators"
        if b"." in self._first:
            (row, column), (other, _) = sorted(self._first.values(), reverse=True)
            cause = f"{{}} has another decimal mark than a number on line {other.line}; {remedy}"
            raise self._table.error(row, column, cause)
        if not self._comma_is_decimal:
            cause = f"the comma in {{}} could mark decimals or thousands; {remedy}"
            raise self._table.error(*self._first[b","], cause)
