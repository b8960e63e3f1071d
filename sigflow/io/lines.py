"""Text as lines of words, handled a column at a time.

Each step is one call into C for many lines, so reading is fast with nothing to compile.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigflow._inputs import Array
from sigflow.io.source import FileError, Source, quoted

Places = NDArray[np.intp]
Mask = NDArray[np.bool_]

_BLOCK = 2**18  # bytes; the words of a block then stay in the processor's cache
_LONGEST_LINE = 2**24
_IS_WORD = bytes(not bytes([code]).isspace() for code in range(256))
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


@dataclass(frozen=True)
class Lines:
    """Some lines of a file, none of them blank. A place is an index into `words`."""

    source: Source
    words: NDArray[Any]
    word_lines: Places
    first: Places
    count: Places
    margin: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: slice | Mask) -> "Lines":
        kept = self.first[chosen], self.count[chosen], self.margin[chosen]
        return Lines(self.source, self.words, self.word_lines, *kept)

    def line(self, index: int) -> list[bytes]:
        start = self.first[index]
        return list(self.words[start : start + self.count[index]])

    def error(self, place: Any, cause: str) -> FileError:
        """A refusal of the line that holds a word, which stands for any {} in `cause`."""
        cause = cause.replace("{}", quoted(self.words[place]))
        return self.source.error(cause, self.word_lines[place])

    def require(self, places: Places, sound: Mask, cause: str) -> None:
        """Refuse the first of the words that is not sound."""
        if not sound.all():
            raise self.error(places[~sound].min(), cause)

    def indices(self, places: Places, known: dict[bytes, int], cause: str) -> Places:
        """Look words up, refusing one that is not known."""
        words = self.words[places].tolist()
        try:
            return np.fromiter(map(known.__getitem__, words), np.intp, len(words))
        except KeyError as unknown:
            raise self.error(places[words.index(unknown.args[0])], cause) from None

    def numbers(self, places: Places, *, infinite: bool = False) -> Array:
        """Read words as numbers, in C's notation or Fortran's."""
        values = as_numbers(self.words[places].tolist())
        if not np.isfinite(values).all():
            self.require(places, ~np.isnan(values), "{} is not a number")
            self.require(places, np.isfinite(values) | infinite, "{} is not a finite number")
        return values

    def integers(self, places: Places, least: int, most: "int | Places", cause: str) -> Places:
        """Read words as whole numbers, refusing with `cause` one that is out of range."""
        values = self.numbers(places)
        self.require(places, values == np.round(values), "{} is not a whole number")
        self.require(places, (least <= values) & (values <= most), cause)
        return values.astype(np.intp)


def as_numbers(words: list[bytes]) -> Array:
    """The words' values, with NaN for each that is no number."""
    if b"_" not in b"".join(words):  # Python alone reads 1_0 as ten
        with contextlib.suppress(ValueError):
            return np.fromiter(map(float, words), np.float64, len(words))
    return np.fromiter(map(_number, words), np.float64, len(words))


def _number(word: bytes) -> float:
    try:
        return np.nan if b"_" in word else float(word.translate(_FORTRAN_EXPONENTS))
    except ValueError:
        return np.nan


def blocks_of_lines(source: Source, text: bytes) -> Iterator[Lines]:
    """The whole text, a block at a time. `margin` is the first character of each line."""
    return (_split(source, b"\n" + block, line) for block, line in blocks_of_text(source, text))


def blocks_of_text(source: Source, text: bytes, line: int = 1) -> Iterator[tuple[bytes, int]]:
    """Some whole lines at a time, with the number of the first."""
    start = 0
    while start < len(text):
        end = text.find(b"\n", start + _BLOCK) + 1 or len(text)
        block = text[start:end] if end - start <= _LONGEST_LINE else None
        if block is None:
            line += text.count(b"\n", start, start + _BLOCK)
            raise source.error(f"the line is longer than {_LONGEST_LINE:,} characters", line)
        yield block, line
        start, line = end, line + block.count(b"\n")


class Cursor:
    """Hands out a text's lines in order, one or many at a time. `line` is the last one's number."""

    def __init__(self, source: Source, text: bytes) -> None:
        self.source, self.line = source, 0
        self._blocks = blocks_of_lines(source, text)
        self._waiting: Lines | None = None

    def at_end(self) -> bool:
        while not self._waiting:
            self._waiting = next(self._blocks, None)
            if self._waiting is None:
                return True
        return False

    def take(self, count: int, what: str) -> Iterator[Lines]:
        """The next lines, in pieces. `what` names them if the text ends too soon."""
        while count:
            if self.at_end():
                raise self.source.error(f"the file ends before {what}", self.line)
            piece = self._piece(count)
            count -= len(piece)
            yield piece

    def one(self, what: str) -> Lines:
        return next(self.take(1, what))

    def rest(self) -> Iterator[Lines]:
        while not self.at_end():
            yield self._piece(_LONGEST_LINE)

    def _piece(self, most: int) -> Lines:
        assert self._waiting is not None
        piece, self._waiting = self._waiting[:most], self._waiting[most:]
        self.line = int(piece.word_lines[piece.first[-1]])
        return piece


def _split(source: Source, block: bytes, first_line: int) -> Lines:
    """Split a block that starts with a newline."""
    characters = np.frombuffer(block, np.uint8)
    in_word = np.frombuffer(block.translate(_IS_WORD), np.bool_)
    (before_words,) = (in_word[1:] > in_word[:-1]).nonzero()
    (before_lines,) = (characters == ord("\n")).nonzero()
    first = before_words.searchsorted(before_lines)
    count = np.append(first[1:], len(before_words)) - first
    words = np.fromiter(block.split(), object, len(before_words))
    word_lines = np.arange(first_line, first_line + len(first)).repeat(count)
    filled = count > 0
    margin = characters[before_lines[filled] + 1]
    return Lines(source, words, word_lines, first[filled], count[filled], margin)
