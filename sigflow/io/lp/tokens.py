"""The text of an LP file as tokens, found many at a time by NumPy.

A token's kind is one character, so a section's grammar is a regular expression over its kinds:

    n  a number      v  a name      i  inf or infinity      :  a label      +  a run of signs
    <  >  =  a relation      /  the slash after a bracket      *  ^  [  ]  themselves
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from sigflow._inputs import Array
from sigflow.io.lines import Mask, Places, as_numbers, blocks_of_text
from sigflow.io.source import FileError, Source, quoted

Kinds = NDArray[np.uint8]
NUMBER, NAME, INFINITY, LABEL, SIGN, LESS, MORE, EQUAL, TIMES, OPEN, CLOSE = b"nvi:+<>=*[]"

_SPACE, _NEWLINE, _MINUS, _SLASH = b" \n-/"
_MARKS = dict.fromkeys(b"0123456789.", NUMBER) | dict.fromkeys(b" \t\r\f\v", _SPACE)
_MARKS |= {code: code for code in b"+-*^<>=:[]\n"}
_KIND_OF_BYTE = bytes(_MARKS.get(code, NAME) for code in range(256))
# Brackets that close within a name belong to it, as in x[1,2]. A slash after any other divides.
_BRACKETS = re.compile(rb"\[(?<=[^\s+\-*^<>=:\[]\[)[^\s\[\]^*]*+\]|(\]\s*+/)")
# A decimal comma, lp_solve's semicolon, or "2 (x + y)" would each pass for a name.
_NO_NAME = re.compile(rb"[,;\d.].*|\([^()]*")
_IS_DOUBTFUL = np.isin(np.arange(256), list(b",;(iI.0123456789"))


@dataclass(frozen=True)
class Tokens:
    """One section's tokens, between two blanks. A value is a number, ±1, or a word's index."""

    lexer: "Lexer"
    kinds: Kinds
    values: Array
    lines: NDArray[np.int32]

    def __len__(self) -> int:
        return len(self.kinds) - 2

    def words(self, places: Places) -> Places:
        return self.values[places].astype(np.intp)

    def error(self, place: int, cause: str) -> FileError:
        """A refusal of a token, which stands for any {} in `cause`."""
        kind, value = self.kinds[place], self.values[place]
        if kind == _SPACE:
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
        pieces = [(np.array([_SPACE], np.uint8), np.zeros(1), np.array([line], np.int32))]
        for block, first_line in blocks_of_text(self.source, text, line):
            pieces.append(self._block(block, first_line))
        kinds, values, lines = map(np.concatenate, zip(*pieces, pieces[0], strict=True))
        lines[-1] = lines[-2]
        kept = _joined(kinds, values)
        return Tokens(self, kinds[kept], values[kept], lines[kept])

    def _block(self, block: bytes, line: int) -> tuple[Kinds, Array, NDArray[np.int32]]:
        first_label = len(self.labels)
        block = b" " + self._without_labels(block, line) + b"   "
        characters, marks = np.frombuffer(block, np.uint8), _marks(block)
        in_number = _in_numbers(characters, marks)
        in_name = ((marks == NAME) | (marks == NUMBER)) & ~in_number
        begins = (marks != _SPACE) & ~(in_number | in_name)
        begins[1:] |= (in_number[1:] > in_number[:-1]) | (in_name[1:] > in_name[:-1])
        (starts,) = begins.nonzero()
        kinds = marks[starts]
        lines = (kinds == _NEWLINE).cumsum(dtype=np.int32) + np.int32(line)
        values = np.where(kinds == _MINUS, -1.0, 1.0)
        kinds[kinds == _MINUS] = SIGN
        is_number = in_number[starts]
        (numbers,), (names,) = is_number.nonzero(), in_name[starts].nonzero()
        kinds[names] = NAME
        values[kinds == LABEL] = np.arange(first_label, len(self.labels))

        words = _words(characters, in_number)
        values[numbers] = as_numbers(words)
        if len(faults := np.flatnonzero(np.isnan(values[numbers]))):
            cause = f"{quoted(words[faults[0]])} is not a number"
            raise self.source.error(cause, lines[numbers[faults[0]]])
        words = _words(characters, in_name)
        values[names] = np.fromiter(map(self.names.__getitem__, words), np.intp, len(words))
        initials = characters[starts[names]]
        for index in np.flatnonzero(_IS_DOUBTFUL[initials]).tolist():
            if words[index].lower() in (b"inf", b"infinity"):
                kinds[names[index]], values[names[index]] = INFINITY, np.inf
            elif _NO_NAME.fullmatch(words[index]):
                cause = f"{quoted(words[index])} is neither a number nor a name"
                raise self.source.error(cause, lines[names[index]])
        kept = kinds != _NEWLINE
        return kinds[kept], values[kept], lines[kept]

    def _without_labels(self, block: bytes, line: int) -> bytes:
        """Leave only each label's colon. Unlike a column's name, a label may be 1 or a-b."""
        *pieces, last = block.split(b":")
        for index, piece in enumerate(pieces):
            piece = piece.rstrip(b" \t")
            if not piece or piece[-1:].isspace():
                line += b"".join(pieces[: index + 1]).count(b"\n")
                raise self.source.error("a colon must follow the name of a row", line)
            label = piece.rsplit(None, 1)[-1]
            self.labels.append(label)
            pieces[index] = piece[: -len(label)]
        return b":".join([*pieces, last])


def _marks(block: bytes) -> Kinds:
    """The kind of token that each byte suggests by itself."""
    marks = np.frombuffer(bytearray(block.translate(_KIND_OF_BYTE)), np.uint8)
    if b"]" in block:
        for found in _BRACKETS.finditer(block):
            if found[1]:
                marks[found.end() - 1] = _SLASH
            else:
                marks[found.start() : found.end()] = NAME
    return marks


def _in_numbers(characters: Kinds, marks: Kinds) -> Mask:
    """A number is a run of digits and points that does not go on from a name, and any exponent."""
    is_digit = marks == NUMBER
    starts, stops = ((is_digit[1:] != is_digit[:-1]).nonzero()[0] + 1).reshape(-1, 2).T
    leads = marks[starts - 1] != NAME
    (runs,) = (leads & (characters[stops] | 32 == ord("e"))).nonzero()
    after = stops[runs] + 1
    runs = runs[is_digit[after + ((marks[after] == SIGN) | (marks[after] == _MINUS))]]
    stops[runs], leads[runs + 1] = stops[runs + 1], False
    edges = np.stack([starts[leads], stops[leads]], axis=1).ravel()
    lengths = np.diff(edges, prepend=0, append=len(marks))
    return (np.arange(len(lengths)) & 1).astype(np.bool_).repeat(lengths)


def _words(characters: Kinds, chosen: Mask) -> list[bytes]:
    blanked = (characters ^ _SPACE) * chosen ^ _SPACE  # much quicker than np.where
    return blanked.tobytes().split()


def _joined(kinds: Kinds, values: Array) -> Mask:
    """Make one token of "<=", of "+ -" and of "3 *", and say which tokens remain."""
    kept = np.ones(len(kinds), np.bool_)
    is_relation = (kinds >= LESS) & (kinds <= MORE)
    (pairs,) = (is_relation[1:] & is_relation[:-1]).nonzero()
    first, second = kinds[pairs], kinds[pairs + 1]
    fits = ((first == EQUAL) | (second == EQUAL)) & ~is_relation[pairs - 1]
    kinds[pairs[fits]] = np.where(first == EQUAL, second, first)[fits]
    kept[pairs[fits] + 1] = False
    for place in np.flatnonzero((kinds[1:] == SIGN) & (kinds[:-1] == SIGN)).tolist():
        values[place + 1] *= values[place]
        kept[place] = False
    kept[1:-1] &= (kinds[1:-1] != TIMES) | (kinds[:-2] != NUMBER) | (kinds[2:] != NAME)
    return kept
