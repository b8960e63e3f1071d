"""From a table's columns to features and labels."""

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from sigflow._inputs import Array
from sigflow.io.data.samples import Data
from sigflow.io.data.tables.cells import Numbers
from sigflow.io.data.tables.layout import Row, Table, folded
from sigflow.io.source import Source, quoted

_CELLS_AT_ONCE = 2**15
_IN_THOUSANDS = re.compile(r"[-+−]?\d{1,3}(?:[\s,.'’]\d{3})+(?:[.,]\d*)?")
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "?"}


def read_table(
    source: Source,
    target: str | int | None = None,
    features: int | None = None,
    feature_names: Sequence[str] | None = None,
) -> Data:
    """Where the `features` are known, the samples are new ones and need not have labels."""
    named = [] if target is None or str(target).lstrip("-").isdecimal() else [str(target)]
    table = Table(source, [*named, *(feature_names or ())])
    source.require_dimension(table.width, "the number of columns")
    columns = _Columns(table)
    labelled = None if target is None else columns.target(str(target), features)
    if table.names and feature_names is not None:
        chosen = [columns.named(name) for name in feature_names]
    else:
        chosen = [column for column in columns.unclaimed() if column != labelled]
    if labelled is not None and labelled in chosen:
        raise source.error(f"{table.title(labelled)} cannot be both a feature and the target")
    names = tuple(table.names[column] for column in chosen) if table.names else None
    for name in names or ():
        columns.named(name)  # a name that two columns share could not be matched later
    A, labels = _read_cells(table, chosen, labelled, columns.blank)
    data = Data(A, labels.values() if labelled is not None else None)
    data.feature_names = names
    if labelled is not None:
        data.target = table.names[labelled] if table.names else labelled + 1
        data.classes = labels.classes()
    return data


def read_labels(source: Source) -> Data:
    """A table of one column, after any that only numbers the rows."""
    table = Table(source, ())
    columns = _Columns(table).unclaimed()
    if len(columns) != 1:
        raise source.error(f"the labels must be one column, but there are {len(columns):,}")
    return read_table(source, columns[0] + 1)


class _Columns:
    def __init__(self, table: Table) -> None:
        self._table = table
        self._names = table.names or [""] * table.width
        self.blank = [at for at, name in enumerate(self._names) if not name and table.is_blank(at)]
        self._places: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(table.names or ()):
            self._places[folded(name)].append(column)

    def named(self, name: str) -> int:
        alike = self._places.get(folded(name), [])
        found = [column for column in alike if self._names[column] == name] or alike
        if len(found) > 1:
            raise self._table.source.error(f"{len(found)} columns are named {quoted(name)}")
        if not found:
            raise self._table.source.error(f"no column is named {quoted(name)}; {self._choice()}")
        return found[0]

    def target(self, word: str, features: int | None) -> int | None:
        """By name, or else by number: from 1, or back from −1."""
        width, is_optional = self._table.width, features is not None
        if folded(word) in self._places:
            column = self.named(word)
        elif is_optional and features == len(self.unclaimed()):
            return None
        elif word.removeprefix("-").isdecimal() and len(word) < 10:
            if not 1 <= abs(int(word)) <= width:
                raise self._table.source.error(f"there is no column {word}; {self._choice()}")
            column = int(word) - 1 if int(word) > 0 else width + int(word)
        elif is_optional and self._table.names:
            return None
        else:
            column = self.named(word)
        return None if is_optional and self._table.is_blank(column) else column

    def unclaimed(self) -> list[int]:
        """All but the blank columns, and a first one with no name, which pandas and R add."""
        columns = sorted(set(range(self._table.width)) - set(self.blank))
        return columns[1:] if self._table.names and not self._names[columns[0]] else columns

    def _choice(self) -> str:
        if not self._table.names:
            return f"there is no header, and the columns are numbered 1 to {self._table.width:,}"
        return f"the columns are {listed(self._table.names)}"


def listed(names: Sequence[str]) -> str:
    shown = [quoted(name) for name in names]
    return ", ".join(shown if len(shown) <= 12 else [*shown[:8], "...", *shown[-3:]])


class _Labels:
    """A column of numbers, or else of text. A mixture is more likely a slip than a choice."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._numbers: list[Array] = []
        self._words: list[str] = []
        self._first: dict[bool, Row] = {}  # by whether the label is a number

    def add(self, rows: Sequence[Row], column: int, values: Array) -> None:
        self._numbers.append(values)
        for row, is_number in zip(rows, np.isfinite(values).tolist(), strict=True):
            self._first.setdefault(is_number, row)
            if not is_number:
                self._words.append(word := row.cells[column].strip())
                if word.lower() in _MISSING:
                    raise self._table.error(row, column, "{} stands for a missing label")
        if len(self._first) > 1:
            cause = f"{{}} is not a finite number, as the label on line {self._first[True].line} is"
            raise self._table.error(self._first[False], column, cause)

    def classes(self) -> tuple[str, ...] | None:
        return tuple(sorted(set(self._words))) or None

    def values(self) -> Array:
        if not self._words:
            return np.concatenate(self._numbers)
        indices = {word: index for index, word in enumerate(self.classes() or ())}
        return np.array([indices[word] for word in self._words], np.float64)


def _read_cells(
    table: Table, chosen: list[int], labelled: int | None, blank: list[int]
) -> tuple[Array, _Labels]:
    numbers, labels, pieces, count = Numbers(table), _Labels(table), [], 0
    remaining = table.rows()
    while rows := list(itertools.islice(remaining, 1 + _CELLS_AT_ONCE // table.width)):
        count += len(rows)
        table.source.require_dimension(count, "the number of samples", rows[-1].line)
        table.source.require_bytes(8 * count * len(chosen), "the matrix", rows[-1].line)
        pieces.append(numbers.read(rows, chosen))
        for row, column in np.argwhere(~np.isfinite(pieces[-1]))[:1].tolist():
            cause = "{} is not a finite number"
            if _IN_THOUSANDS.fullmatch(rows[row].cells[chosen[column]].strip()):
                cause += "; save the table without thousands separators"
            elif rows[row].line == table.sample[0].line:
                cause += "; if this is no feature, name it as --target, or list the --features"
            raise table.error(rows[row], chosen[column], cause)
        for column in blank:
            for stray in (each for each in rows if each.cells[column].strip()):
                raise table.error(stray, column, "{} stands in a column that began empty")
        if labelled is not None:
            labels.add(rows, labelled, numbers.read(rows, [labelled]).ravel())
    numbers.require_one_meaning()
    return np.concatenate(pieces), labels
