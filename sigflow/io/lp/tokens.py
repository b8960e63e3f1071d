"""The sections of an LP file as arrays of tokens."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sigflow._inputs import Array
from sigflow.io.lines import Mask, Places, as_numbers, blocks_of_text
from sigflow.io.lp.scanning import (
    BLANK,
    DOUBTFUL,
    INFINITY,
    LABEL,
    LONG_NUMBER,
    NAME,
    NUMBER,
    SIGN,
    TIMES,
    Bytes,
    scan,
    spell,
)
from sigflow.io.source import FileError, Source, quoted

# A decimal comma, lp_solve's semicolon, or "2 (x + y)" would each pass for a name.
_NO_NAME = re.compile(rb"[,;.:].*|\([^()]*")


@dataclass(frozen=True)
class Tokens:
    """One section's tokens, between two blanks. A value is a number, ±1, or a word's index."""

    lexer: "Lexer"
    kinds: Bytes
    values: Array
    lines: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.kinds) - 2

    def words(self, places: Places) -> Places:
        return self.values[places].astype(np.intp)

    def error(self, place: int, cause: str) -> FileError:
        """A refusal of a token, which stands for any {} in `cause`."""
        kind, value = self.kinds[place], self.values[place]
        if kind == BLANK:
            word = "the end of the section"
        elif kind in (NAME, LABEL):
            words = self.lexer.labels if kind == LABEL else list(self.lexer.names)
            word = quoted(words[int(value)] + b":" * int(kind == LABEL))
        elif kind in (NUMBER, INFINITY):
            word = quoted(f"{value:.15g}")
        else:
            word = quoted("-" if kind == SIGN and value < 0 else chr(kind))
        if kind == NUMBER == self.kinds[place - 1] and self.lines[place] == self.lines[place - 1]:
            cause += "; a name cannot start with a digit or a point"
        return self.lexer.source.error(cause.replace("{}", word), self.lines[place])

    def require(self, places: Places, sound: Mask, cause: str) -> None:
        if not sound.all():
            raise self.error(places[~sound].min(), cause)


class Lexer:
    """Finds tokens, and numbers the names and the labels in the order in which they appear."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.names: dict[bytes, int] = defaultdict(count().__next__)
        self.labels: list[bytes] = []

    def tokens(self, text: bytes, line: int) -> Tokens:
        """The tokens of a text that starts on this line."""
        pieces = [(np.array([BLANK], np.uint8), np.zeros(1), np.array([line], np.int32))]
        for block, first_line in blocks_of_text(self.source, text, line):
            pieces.append(self._block(block, first_line))
        kinds, values, lines = map(np.concatenate, zip(*pieces, pieces[0], strict=True))
        lines[-1] = lines[-2]
        if len(needless := _needless(kinds, values)):
            kinds, values, lines = (np.delete(each, needless) for each in (kinds, values, lines))
        return Tokens(self, kinds, values, lines)

    def _block(self, block: bytes, line: int) -> tuple[Bytes, Array, NDArray[np.int32]]:
        text = np.frombuffer(bytearray(block + b"\n"), np.uint8)
        kinds, values = np.empty(len(text), np.uint8), np.empty(len(text))
        lines, spans = np.empty(len(text), np.int32), np.empty(2 * len(text), np.int32)
        size = scan(text, kinds, values, lines, spans)
        kinds, values, lines = kinds[:size].copy(), values[:size].copy(), lines[:size] + line
        places, indices, spelling, firsts = spell(text, kinds, spans)
        words = np.fromiter(spelling.tobytes().split(), object, len(firsts))
        word_kinds = kinds[firsts]
        meanings = self._meanings(words, word_kinds)
        for fault in np.flatnonzero(np.isnan(meanings))[:1]:
            cause = f"{quoted(words[fault])} is neither a number nor a name"
            if words[fault] == b":":
                cause = "a colon must follow the name of a row"
            raise self.source.error(cause, lines[firsts[fault]])
        kinds.put(places, word_kinds.take(indices))
        values.put(places, meanings.take(indices))
        return kinds, values, lines

    def _meanings(self, words: NDArray[Any], kinds: Bytes) -> Array:
        """Settle each word's kind, and give its value, which is NaN if it makes no sense."""
        values = np.full(len(words), np.nan)
        for index in np.flatnonzero(kinds == DOUBTFUL).tolist():
            if words[index].lower() in (b"inf", b"infinity"):
                kinds[index], values[index] = INFINITY, np.inf
            elif not _NO_NAME.fullmatch(words[index]):
                kinds[index] = NAME
        names, labels, numbers = (kinds == kind for kind in (NAME, LABEL, LONG_NUMBER))
        values[names] = np.fromiter(map(self.names.__getitem__, words[names].tolist()), np.intp)
        values[labels] = len(self.labels) + np.arange(labels.sum())
        self.labels += words[labels].tolist()
        kinds[numbers], values[numbers] = NUMBER, as_numbers(words[numbers].tolist())
        return values


def _needless(kinds: Bytes, values: Array) -> Places:
    """The star in "3 * x", and each sign of a run but the last, which takes their product."""
    (signs,) = ((kinds[:-1] == SIGN) & (kinds[1:] == SIGN)).nonzero()
    for place in signs.tolist():
        values[place + 1] *= values[place]
    (stars,) = (kinds == TIMES).nonzero()
    return np.append(signs, stars[(kinds[stars - 1] == NUMBER) & (kinds[stars + 1] == NAME)])
