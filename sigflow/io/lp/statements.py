"""The grammar of objectives, rows and bounds, and the numbers that each of them states."""

import re
from typing import NamedTuple

import numpy as np

from sigflow._inputs import Array
from sigflow.io.lines import Mask, Places
from sigflow.io.lp.scanning import (
    CLOSE,
    LABEL,
    LESS,
    MORE,
    NAME,
    NUMBER,
    OPEN,
    POWER,
    SIGN,
    SLASH,
    TIMES,
    Bytes,
)
from sigflow.io.lp.tokens import Tokens

_SUM = rb"(?:\+?(?:nv?+|v)(?:\+nv|\+[nv])*+)?+"
_BEFORE, _AFTER = rb"\+?[ni][<>=]", rb"[<>=]\+?[ni]"
_PRODUCT = rb"n?v(?:\^n|\*v)"
_BRACKET = rb"\[(?:\+?%b(?:\+%b)*+)?+" % (_PRODUCT, _PRODUCT)
_TERM = rb"(?:nv?+|v|%b\](?:/n)?+)" % _BRACKET
_OBJECTIVE = re.compile(rb" :?(?:\+?%b(?:\+%b)*+)?+" % (_TERM, _TERM))
_UNFINISHED = re.compile(rb"\+?(?:%b(?:\+?n?v[*^]?|\+n?)?)?" % _BRACKET)
# A statement has five parts: a label, a side before, the middle, a side after, and "free".
_ROW = re.compile(rb"(?! )(:?+)((?:%b)?)(%b)(%b|(?<=[nv])(?=[: ]))()|.+" % (_BEFORE, _SUM, _AFTER))
_BOUND = re.compile(rb"()((?:%b)?)(v)((?:%b)?)((?:(?<![<>=]v)(?<=v)v)?)|.+" % (_BEFORE, _AFTER))
_ROW_SO_FAR = re.compile(rb":?(?:%b)?%b(?:[<>=]\+?|\+)?" % (_BEFORE, _SUM))


class Terms(NamedTuple):
    """Coefficients, each with two indices. A column is given by its name's index."""

    first: Places
    second: Places
    values: Array


class Objective(NamedTuple):
    linear: Terms
    quadratic: Terms  # twice the coefficient of each product
    constant: float


class Sides(NamedTuple):
    """What each statement bounds, with NaN for a side that it does not give."""

    subjects: Places  # a row's label, or −1; a bound's name
    lower: Array
    upper: Array
    lines: Places


def objective(tokens: Tokens) -> Objective:
    text = tokens.kinds.tobytes()
    if (stop := _stop(_OBJECTIVE, text, 0)) <= len(tokens):
        cause = "expected a term after + or -, or else Subject To, but found {}"
        if OPEN in text[stop : (stop := _stop(_UNFINISHED, text, stop))]:
            cause = "expected a term such as + 3 x ^ 2 or - x * y, or else ], but found {}"
        raise tokens.error(stop, cause)
    kinds, values = tokens.kinds, tokens.values
    (opens,), (closes,) = (kinds == OPEN).nonzero(), (kinds == CLOSE).nonzero()
    (joints,) = ((kinds == TIMES) | (kinds == POWER)).nonzero()
    is_square = kinds[joints] != TIMES
    tokens.require(joints + 1, ~is_square | (values[joints + 1] == 2), "a power must be 2, not {}")
    is_divided = kinds[closes + 1] == SLASH
    divisors = np.where(is_divided, values[closes + 2 * is_divided], 1.0)
    tokens.require(closes + 2, (divisors > 0) & (divisors < np.inf), "cannot divide by {}")
    factors = 2 * _signs(kinds, values, opens) / divisors
    quadratic = Terms(
        tokens.words(joints - 1),
        tokens.words(np.where(is_square, joints - 1, joints + 1)),
        _coefficients(tokens, kinds, joints - 1) * factors[opens.searchsorted(joints) - 1],
    )
    edges = np.stack([opens, closes + 1 + 2 * is_divided], axis=1).ravel()
    is_linear = edges.searchsorted(np.arange(len(kinds)), side="right") % 2 == 0
    linear, constants = _sums(tokens, is_linear, np.zeros(1, np.intp))
    return Objective(linear, quadratic, float(constants[0]))


def rows(tokens: Tokens) -> tuple[Terms, Sides]:
    edges, stop = _statements(tokens, _ROW)
    start, before, middle, after, _, end = edges
    has_side = (middle > before) | (end > after)
    # Otherwise "x <= 2 y" would lend its y to the next row.
    ends_line = (tokens.lines[end] > tokens.lines[end - 1]) | (tokens.kinds[end] == LABEL)
    if len(faults := np.flatnonzero(~has_side | ~(ends_line | (end > len(tokens))))):
        place = end[faults[0]]
        if tokens.kinds[place : place + 2].tobytes() == b"+>":
            raise tokens.error(place, "indicator constraints are not supported")
        if not has_side[faults[0]]:
            raise tokens.error(place - 1, "a row needs <=, >= or = and a number after {}")
        raise tokens.error(place, "a row's right side is one number, but {} follows it")
    if stop <= len(tokens):
        raise _fault_in_row(tokens, stop)
    lengths = np.diff(np.stack([middle, after], axis=1).ravel(), prepend=0, append=len(tokens) + 2)
    terms, constants = _sums(tokens, (np.arange(len(lengths)) % 2 == 1).repeat(lengths), start)
    lower, upper = _sides(tokens, edges)
    labels = np.where(before > start, tokens.values[start], -1).astype(np.intp)
    return terms, Sides(
        labels, lower - constants, upper - constants, tokens.lines[start].astype(np.intp)
    )


def bounds(tokens: Tokens) -> Sides:
    edges, stop = _statements(tokens, _BOUND)
    start, _, name, _, free, end = edges
    spellings = [b"free", b"Free", b"FREE"]
    frees = [tokens.lexer.names[word] for word in spellings if word in tokens.lexer.names]
    is_free = end > free
    cause = "expected a bound such as 0 <= x <= 4 or x free, but found {}"
    is_sound = (end - start > 1) & (~is_free | np.isin(tokens.values[free], frees))
    tokens.require(end - 1, is_sound, cause)
    if stop <= len(tokens):
        raise tokens.error(stop, cause)
    lower, upper = _sides(tokens, edges)
    lower[is_free], upper[is_free] = -np.inf, np.inf
    return Sides(tokens.words(name), lower, upper, tokens.lines[name].astype(np.intp))


def _stop(pattern: re.Pattern[bytes], text: bytes, start: int) -> int:
    found = pattern.match(text, start)
    return found.end() if found else start


def _statements(tokens: Tokens, grammar: re.Pattern[bytes]) -> tuple[Places, int]:
    """For each part, where it starts in each statement; then the ends. And where they all stop."""
    parts = grammar.split(tokens.kinds[1:].tobytes())[:-7]  # the last match is what did not fit
    del parts[::6]  # the nothing between statements
    lengths = np.fromiter(map(len, parts), np.intp, len(parts))
    starts = np.append(1, 1 + lengths.cumsum())
    return np.vstack([starts[:-1].reshape(-1, 5).T, starts[5::5]]), int(starts[-1])


def _fault_in_row(tokens: Tokens, start: int) -> Exception:
    place = _stop(_ROW_SO_FAR, tokens.kinds.tobytes(), start)
    if tokens.kinds[place] in b"[^*":
        return tokens.error(place, "quadratic constraints are not supported")
    if tokens.kinds[place - 1] in b"<>=" or tokens.kinds[place - 2] in b"<>=":
        return tokens.error(place, "a row's right side must be a number, not {}")
    return tokens.error(place, "expected a term after + or -, or else <=, >= or =, but found {}")


def _sums(tokens: Tokens, in_sum: Mask, starts: Places) -> tuple[Terms, Array]:
    """The linear terms and the constant of each statement."""
    kinds = tokens.kinds * in_sum
    (names,) = (kinds == NAME).nonzero()
    (constants,) = ((kinds[:-1] == NUMBER) & (kinds[1:] != NAME)).nonzero()
    values = tokens.values[constants]
    tokens.require(constants, np.isfinite(values), "a constant is too large")
    values *= _signs(kinds, tokens.values, constants)
    totals = np.bincount(starts.searchsorted(constants, side="right") - 1, values, len(starts))
    counts = np.diff(names.searchsorted(starts), append=len(names))
    owners = np.arange(len(starts)).repeat(counts)
    return Terms(owners, tokens.words(names), _coefficients(tokens, kinds, names)), totals.astype(
        float
    )


def _coefficients(tokens: Tokens, kinds: Bytes, names: Places) -> Array:
    has_number = kinds[names - 1] == NUMBER
    sizes = np.where(has_number, tokens.values[names - 1], 1.0)
    tokens.require(names, np.isfinite(sizes), "the coefficient of {} is too large")
    return sizes * _signs(kinds, tokens.values, names - has_number)


def _signs(kinds: Bytes, values: Array, places: Places) -> Array:
    """−1 for each token that has a minus before it, and otherwise 1."""
    return np.where(kinds[places - 1] == SIGN, values[places - 1], 1.0)


def _sides(tokens: Tokens, edges: Places) -> tuple[Array, Array]:
    _, before, middle, after, end, _ = edges
    kinds, values = tokens.kinds, tokens.values
    lower, upper = sides = np.full((2, len(end)), np.nan)
    for is_given, relations, numbers, opposites in (
        (middle > before, middle - 1, middle - 2, (MORE, LESS)),
        (end > after, after, end - 1, (LESS, MORE)),
    ):
        for side, opposite in zip(sides, opposites, strict=True):
            gives = is_given & (kinds[relations] != opposite)
            tokens.require(relations, ~gives | np.isnan(side), "a range needs <= twice or >= twice")
            side[gives] = values[numbers[gives]] * _signs(kinds, values, numbers[gives])
    return lower, upper
