"""A table's delimiter, and which of its rows are titles, the header and the samples."""

import contextlib
import csv
import io
import itertools
import re
import unicodedata
import warnings
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

from sigflow.io.source import FileError, Source, quoted

_SUFFIXES = (".csv", ".tsv", ".tab")

_DELIMITERS = "\t;,|"  # where two fit equally, the earlier is the less likely to be data
_SAMPLE = 200  # rows
_DECLARED = re.compile(rb'"?sep=([\t;,| ])"?[\t;,]*\n', re.IGNORECASE)  # Excel's first line
_LIBSVM = re.compile(rb"(?:\s*+#.*+)*+\s*+(?:[-+.\d]\S*+[ \t]++\w++:|\Z)")
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,]*(?:[eE][-+−]?\d+)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Table:
    """A table whose samples are yet to be read.

    Attributes:
        names: Each column's name, or None if there is no header.
        sample: The first of the rows of data.
    """

    def __init__(self, source: Source, wanted: Collection[str]) -> None:
        """A row that holds one of the `wanted` names is the header."""
        self.source, self._text = source, source.utf8()
        if declared := _DECLARED.match(self._text):
            self._text, self.delimiter = self._text[declared.end() - 1 :], declared[1].decode()
        else:
            self.delimiter = max(_DELIMITERS, key=self._fit)
        sample = list(itertools.islice(self._rows(self.delimiter), _SAMPLE))
        header = self._header(sample, set(map(folded, wanted)))
        self.names = None if header is None else _names(sample[header].cells)
        self._skipped = _titles(sample) if header is None else header + 1
        self.sample = sample[self._skipped :]
        if not self.sample:
            raise source.error("there are no samples")
        self.width = len(self.names or ()) or _usual(_width(row.cells) for row in self.sample)

    def rows(self) -> Iterator[Row]:
        """The rows of data, each of the table's width."""
        for row in itertools.islice(self._rows(self.delimiter), self._skipped, None):
            if len(row.cells) != self.width:
                if (width := _width(row.cells)) > self.width:
                    cause = f"the row has {width:,} cells, but the table has {self.width:,} columns"
                    raise self.source.error(cause, row.line)
                row.cells[:] = (row.cells + [""] * self.width)[: self.width]
            yield row

    def is_blank(self, column: int) -> bool:
        return not any("".join(row.cells[column : column + 1]).strip() for row in self.sample)

    def title(self, column: int) -> str:
        name = self.names[column] if self.names else ""
        return f"column {column + 1}" + (f" ({quoted(name)})" if name else "")

    def error(self, row: Row, column: int, cause: str) -> FileError:
        """A refusal of a cell, which stands for any {} in `cause`."""
        cell = row.cells[column].strip()
        cause = cause.replace("{}", quoted(cell)) if cell else "the cell is empty"
        return self.source.error(f"{self.title(column)}: {cause}", row.line)

    def _rows(self, delimiter: str) -> Iterator[Row]:
        """The rows that are not empty."""
        lines = io.TextIOWrapper(io.BytesIO(self._text), "utf-8", newline="")
        # A line that ends in spaces after its closing quote is still sound.
        trimmed = (line.rstrip(" \n") + "\n" for line in lines)
        reader, line = (
            csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True, strict=True),
            1,
        )
        try:
            for cells in reader:
                if any(map(str.strip, cells)):
                    yield Row(line, cells)
                line = reader.line_num + 1
        except csv.Error as error:
            cause = f"a quote is out of place or never closed, or a cell is too long ({error})"
            raise self.source.error(cause, line) from None

    def _fit(self, delimiter: str) -> int:
        """A mark each for splitting any of the first rows, most of them, and the last."""
        widths = []
        with contextlib.suppress(FileError):
            for row in itertools.islice(self._rows(delimiter), _SAMPLE):
                widths.append(len(row.cells))
        split = sum(width > 1 for width in widths)
        return bool(split) + (2 * split > len(widths)) + (split > 0 and widths[-1] > 1)

    def _header(self, sample: list[Row], wanted: set[str]) -> int | None:
        start = _first_sample(sample)
        for index in reversed(range(min(start + 1, len(sample)))):
            cells = _names(sample[index].cells)
            is_full = _filled(cells) > 1 or _filled(sample[-1].cells) == 1
            if is_full and not wanted.isdisjoint(map(folded, cells)):
                return index
        if start == len(sample):  # all is text: labels alone, or else a fault to be named
            return (
                0 if sample and sample[0].cells not in (row.cells for row in sample[1:]) else None
            )
        if _counts_columns(sample[0].cells):
            message = "this row is taken for a header, since it numbers the columns from 0"
            warnings.warn(self.source.locate(message, sample[0].line), stacklevel=5)
            return 0
        width = _filled(sample[start].cells)
        for index in reversed(range(start)):
            cells = sample[index].cells
            if not _has_number(cells) and _width(cells) >= max(min(width, 2), width - 1):
                return index
        return None


def is_table(source: Source) -> bool:
    """Whether a text is a table, and not LIBSVM's lines of 'label index:value ...'."""
    text = source.utf8()
    if _LIBSVM.match(text):
        return False
    head = re.sub(rb"#.*", b"", text[: 2**16])
    return source.suffix in _SUFFIXES or bool(re.search(rb"[,;]|\S\t\S", head))


def folded(name: str) -> str:
    """A name without the differences that retyping or another system brings."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def _first_sample(sample: list[Row]) -> int:
    """The first row that has a number, and as many cells as most such rows."""
    numeric = [index for index, row in enumerate(sample) if _has_number(row.cells)]
    usual = _usual(_filled(sample[index].cells) for index in numeric)
    return next((each for each in numeric if _filled(sample[each].cells) >= usual), len(sample))


def _titles(sample: list[Row]) -> int:
    """With no header, only rows with no number in them can be told from damaged samples."""
    return next((index for index, row in enumerate(sample) if _has_number(row.cells)), 0)


def _names(cells: list[str]) -> list[str]:
    first, *others = cells[: _width(cells)]
    return [name.strip() for name in (first.removeprefix("# "), *others)]  # NumPy adds the "# "


def _counts_columns(cells: list[str]) -> bool:
    """pandas heads unnamed columns 0, 1, 2 and so on."""
    numbers = [cell for cell in cells if cell]
    return len(numbers) > 2 and numbers == [str(column) for column in range(len(numbers))]


def _has_number(cells: list[str]) -> bool:
    return any(_NUMERIC.fullmatch(cell.strip()) for cell in cells)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _width(cells: list[str]) -> int:
    """The number of cells, without any empty ones at the end."""
    return next(index + 1 for index in reversed(range(len(cells))) if cells[index].strip())


def _usual(counts: Iterator[int]) -> int:
    tally = Counter(counts)
    return max(tally, key=lambda count: (tally[count], count), default=0)
