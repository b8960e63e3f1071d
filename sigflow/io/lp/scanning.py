"""The compiled loops that cut the text of an LP file into tokens.

A token's kind is one character, so a section's grammar is a regular expression over its kinds:

    n  a number      v  a name      i  inf or infinity      :  a label      +  a run of signs
    <  >  =  a relation      /  the slash after a bracket      *  ^  [  ]  themselves
"""

import numpy as np
from numpy.typing import NDArray

from sigflow._jit import Vector, kernel

Bytes = NDArray[np.uint8]
Offsets = NDArray[np.int32]
NUMBER, NAME, INFINITY, LABEL, SIGN, LESS, MORE, EQUAL = b"nvi:+<>="
TIMES, POWER, OPEN, CLOSE, SLASH, BLANK = b"*^[]/ "
# For Python to settle: a number that needs careful rounding, and a word that may be no name.
LONG_NUMBER, DOUBTFUL = b"N?"

_NEWLINE, _MINUS, _POINT, _ZERO, _NINE, _E, _LOWER_CASE = b"\n-.09e "
_IS_SPACE = np.isin(np.arange(256), list(b" \t\n\r\f\v"))
_IN_LABEL = ~_IS_SPACE & ~np.isin(np.arange(256), list(b":<>="))
_IN_NAME = _IN_LABEL & ~np.isin(np.arange(256), list(b"+-*^[]"))
_IN_INDEX = ~_IS_SPACE & ~np.isin(np.arange(256), list(b"*^[]"))
_IS_DOUBTFUL = np.isin(np.arange(256), list(b",;(.iI"))
_SLOTS = 2**16
_EXACT_POWERS = np.array([float(10**power) for power in range(23)])
_EXACT_INTEGERS = 2.0**53


@kernel
def scan(text: Bytes, kinds: Bytes, values: Vector, lines: Offsets, spans: Offsets) -> int:
    """Fill in the tokens of a text that ends in a newline, and count them.

    A value is a number's, or a sign's ±1. Lines count from 0. `spans` has each start and stop.
    """
    at = count = line = 0
    starts_word = True
    while at < len(text):
        first = kind = int(text[at])
        if _IS_SPACE[first]:
            at, line, starts_word = at + 1, line + (first == _NEWLINE), True
            continue
        stop, colon = _label(text, at) if starts_word else (0, 0)
        value, stop = 1.0, stop if colon else at + 1
        if colon:
            kind = LABEL
        elif first in (SIGN, _MINUS):
            kind, value = SIGN, -1.0 if first == _MINUS else 1.0
        elif _is_digit(first) or (first == _POINT and _is_digit(text[stop])):
            value, stop = _number(text, at)
            kind = LONG_NUMBER if np.isnan(value) else NUMBER
        elif _IN_NAME[first] and not (first == SLASH and count and kinds[count - 1] == CLOSE):
            kind, stop = DOUBTFUL if _IS_DOUBTFUL[first] else NAME, _name_stop(text, at)
        elif first in (LESS, EQUAL, MORE):
            second = int(text[stop])
            if second == EQUAL or (first == EQUAL and second in (LESS, MORE)):
                kind, stop = second if first == EQUAL else first, stop + 1
        elif first == LABEL:
            kind = DOUBTFUL
        kinds[count], values[count], lines[count] = kind, value, line
        spans[2 * count], spans[2 * count + 1] = at, stop
        at, count, starts_word = colon + 1 if colon else stop, count + 1, False
    return count


@kernel
def spell(text: Bytes, kinds: Bytes, spans: Offsets) -> tuple[Offsets, Offsets, Bytes, Offsets]:
    """The tokens whose spelling matters, and their words' indices; the words, and their tokens.

    A blank follows each word. Most names come many times, so a word is used again if it was the
    latest with its hash.
    """
    places, indices, firsts = np.empty((3, len(kinds)), np.int32)
    words, latest = np.empty(len(text) + len(kinds), np.uint8), np.full(_SLOTS, -1, np.int32)
    count = distinct = written = 0
    for token, kind in enumerate(kinds):
        if kind not in (NAME, LABEL, LONG_NUMBER, DOUBTFUL):
            continue
        start, length, code = spans[2 * token], spans[2 * token + 1] - spans[2 * token], 0
        for offset in range(length):
            words[written + offset] = text[start + offset]
            code = (code * 1237 + text[start + offset]) & (_SLOTS - 1)
        other = firsts[latest[code]] if latest[code] >= 0 else token
        is_same = other < token and kinds[other] == kind
        is_same &= spans[2 * other + 1] - spans[2 * other] == length
        for offset in range(length if is_same else 0):
            is_same &= text[spans[2 * other] + offset] == text[start + offset]
        if not is_same:
            latest[code], firsts[distinct], words[written + length] = distinct, token, BLANK
            distinct, written = distinct + 1, written + length + 1
        places[count], indices[count] = token, latest[code]
        count += 1
    return places[:count], indices[:count], words[:written], firsts[:distinct]


@kernel
def _is_digit(character: int) -> bool:
    return _ZERO <= character <= _NINE


@kernel
def _label(text: Bytes, start: int) -> tuple[int, int]:
    """Where a label stops and where its colon is, or zeros. Unlike a name, it may be 1 or a-b."""
    stop = start
    while _IN_LABEL[text[stop]]:
        stop += 1
    colon = stop
    while _IS_SPACE[text[colon]] and text[colon] != _NEWLINE:
        colon += 1
    return (stop, colon) if stop > start and text[colon] == LABEL else (0, 0)


@kernel
def _name_stop(text: Bytes, at: int) -> int:
    """Brackets that close within a name belong to it, as in x[1,2]."""
    while True:
        while _IN_NAME[text[at]]:
            at += 1
        if text[at] != OPEN:
            return at
        close = at + 1
        while _IN_INDEX[text[close]]:
            close += 1
        if text[close] != CLOSE:
            return at
        at = close + 1


@kernel
def _number(text: Bytes, at: int) -> tuple[float, int]:
    """A number's value and where it stops. The value is NaN unless it is sure to the last bit.

    It is sure when the digits and the power of ten are both exact, so that one rounding is made.
    """
    digits, points, power = 0.0, 0, 0
    while _is_digit(text[at]) or text[at] == _POINT:
        if text[at] == _POINT:
            points += 1
        else:
            digits, power = min(10 * digits + (text[at] - _ZERO), _EXACT_INTEGERS), power - points
        at += 1
    if text[at] | _LOWER_CASE == _E:
        sign, exponent = text[at + 1], 0
        start = at + 2 if sign in (SIGN, _MINUS) else at + 1
        if _is_digit(text[start]):
            at = start
            while _is_digit(text[at]):
                at, exponent = at + 1, min(10 * exponent + int(text[at]) - _ZERO, 10**9)
            power += -exponent if sign == _MINUS else exponent
    if points > 1 or digits == _EXACT_INTEGERS or abs(power) >= len(_EXACT_POWERS):
        return np.nan, at
    return digits * _EXACT_POWERS[power] if power >= 0 else digits / _EXACT_POWERS[-power], at
