"""A program as the text of a CBF file."""

import itertools
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import Array, InputError
from sigflow.io.cbf.cones import KINDS, Weights, name_of, unpacked
from sigflow.io.lines import Places
from sigflow.nonlinearities.cones import Cone, FreeCone, SemidefiniteCone
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram


def cbf_lines(problem: PolyhedralProgram | ConeProgram) -> Iterator[str]:
    P = getattr(problem, "P", None)
    if P is not None and scipy.sparse.csr_array(P).count_nonzero():
        raise InputError("a CBF file cannot hold a quadratic objective, as MPS and LP files can")
    program = _with_cones(problem) if isinstance(problem, PolyhedralProgram) else problem
    program = _with_matrices_placed(program)
    weights: dict[str, dict[Weights, int]] = {}
    rows, columns = _Side(program.row_cones, weights), _Side(program.cones, weights)
    if problem.column_names or problem.row_names:
        warnings.warn("a CBF file holds no names, so rows and columns are numbered", stacklevel=3)
    return itertools.chain(
        _shape(program, rows, columns, weights), _coefficients(program, rows, columns)
    )


def _with_cones(lp: PolyhedralProgram) -> ConeProgram:
    """A second side of a row, and a bound that is not 0, each become a row after the others."""
    lower, upper = np.append(lp.row_lower, lp.lower), np.append(lp.row_upper, lp.upper)
    if (lower == np.inf).any() or (upper == -np.inf).any():
        raise InputError("a CBF file cannot hold a lower bound of inf, or an upper bound of -inf")
    height, width = lp.shape
    kinds = np.select([lower == upper, lower > -np.inf, upper < np.inf], ["L=", "L+", "L-"], "F")
    sides = np.select([lower > -np.inf, upper < np.inf], [lower, upper], 0.0)
    is_row = (np.arange(height + width) < height) | (sides != 0)
    (firsts,), (seconds,) = is_row.nonzero(), ((kinds == "L+") & (upper < np.inf)).nonzero()
    A: Any = scipy.sparse.vstack([scipy.sparse.csr_array(lp.A), scipy.sparse.eye_array(width)])
    return ConeProgram(
        lp.c,
        scipy.sparse.csr_array(A)[np.append(firsts, seconds)],
        np.append(sides[firsts], upper[seconds]),
        _runs(np.where(is_row, "F", kinds)[height:].tolist()),
        row_cones=_runs(kinds[firsts].tolist() + ["L-"] * len(seconds)),
        offset=lp.offset,
        maximize=lp.maximize,
    )


def _runs(names: list[str]) -> list[Cone]:
    return [KINDS[name].cone(len(list(run))) for name, run in itertools.groupby(names)]


def _with_matrices_placed(program: ConeProgram) -> ConeProgram:
    """CBF's matrix variables come last, and stay out of its matrix constraints.

    Where ours do not, they become free scalars with a constraint, so that x keeps its order.
    """
    in_column, in_row = _in_matrix(program.cones), _in_matrix(program.row_cones)
    A = scipy.sparse.csr_array(program.A)
    if (in_column[1:] >= in_column[:-1]).all() and not in_column[A[in_row].indices].any():
        return program
    chosen = scipy.sparse.eye_array(len(in_column), format="csr")[in_column]
    return ConeProgram(
        program.c,
        scipy.sparse.vstack([A, chosen]),
        np.append(program.b, np.zeros(chosen.shape[0])),
        [FreeCone(cone.size) if _is_matrix(cone) else cone for cone in program.cones],
        row_cones=[*program.row_cones, *filter(_is_matrix, program.cones)],
        offset=program.offset,
        maximize=program.maximize,
    )


def _is_matrix(cone: Cone) -> bool:
    return type(cone) is SemidefiniteCone


def _in_matrix(cones: Sequence[Cone]) -> Any:
    return np.array([_is_matrix(cone) for cone in cones], bool).repeat(
        [cone.size for cone in cones]
    )


class _Side:
    """The rows or the columns as CBF lists them.

    Attributes:
        cones, orders: A line for each cone of scalars, and for each matrix.
        index: For each of our entries, the file's number for that scalar, or for its matrix.
        i, j: Its place in that matrix, or −1.
    """

    def __init__(self, cones: Sequence[Cone], weights: dict[str, dict[Weights, int]]) -> None:
        self.cones: list[str] = []
        self.orders: list[str] = []
        self.index, self.i, self.j = np.full((3, sum(cone.size for cone in cones)), -1)
        self.scalars = start = 0
        for cone in cones:
            span, start = slice(start, start + cone.size), start + cone.size
            if type(cone) is SemidefiniteCone:
                self.index[span] = len(self.orders)
                self.i[span], self.j[span] = np.tril_indices(cone.order)
                self.orders.append(str(cone.order))
            elif cone.size:
                kind = KINDS[name := name_of(cone)]
                if kind.weights:
                    listed = weights.setdefault(name, {})
                    name = f"@{listed.setdefault(kind.weights(cone), len(listed))}:{name}"
                self.index[span] = (
                    self.scalars + np.arange(cone.size)[:: -1 if kind.backwards else 1]
                )
                self.cones.append(f"{name} {cone.size}")
                self.scalars += cone.size


def _block(keyword: str, header: object, lines: Sequence[str]) -> Iterator[str]:
    if lines:
        yield from ("", keyword, str(header), *lines)


def _shape(
    program: ConeProgram, rows: _Side, columns: _Side, weights: dict[str, dict[Weights, int]]
) -> Iterator[str]:
    yield from ("VER", "3")
    for name, listed in weights.items():
        lines = [repr(number) for each in listed for number in (len(each), *map(float, each))]
        yield from _block(f"{name}CONES", f"{len(listed)} {sum(map(len, listed))}", lines)
    yield from ("", "OBJSENSE", "MAX" if program.maximize else "MIN")
    yield from _block("PSDVAR", len(columns.orders), columns.orders)
    if columns.cones or not columns.orders:
        yield from ("", "VAR", f"{columns.scalars} {len(columns.cones)}", *columns.cones)
    yield from _block("PSDCON", len(rows.orders), rows.orders)
    yield from _block("CON", f"{rows.scalars} {len(rows.cones)}", rows.cones)


def _coefficients(program: ConeProgram, rows: _Side, columns: _Side) -> Iterator[str]:
    A = scipy.sparse.coo_array(program.A)
    costs, sides = _listed(program.c), _listed(program.b)
    yield from _entries("OBJFCOORD", program.c[costs], (columns, costs, True))
    yield from _entries("OBJACOORD", program.c[costs], (columns, costs, False))
    if program.offset:
        yield from ("", "OBJBCOORD", repr(program.offset))
    yield from _entries("FCOORD", A.data, (rows, A.row, False), (columns, A.col, True))
    yield from _entries("ACOORD", A.data, (rows, A.row, False), (columns, A.col, False))
    yield from _entries("BCOORD", -program.b[sides], (rows, sides, False))
    yield from _entries("HCOORD", A.data, (rows, A.row, True), (columns, A.col, False))
    yield from _entries("DCOORD", -program.b[sides], (rows, sides, True))


def _listed(vector: Array) -> Places:
    return np.flatnonzero((vector != 0) | np.signbit(vector))


def _entries(keyword: str, values: Array, *axes: tuple[_Side, Any, bool]) -> Iterator[str]:
    """A block of those values whose place on each side is in a matrix, or is not, as asked."""
    kept = np.all([(side.i[places] >= 0) == in_matrix for side, places, in_matrix in axes], axis=0)
    fields = [side.index[places[kept]] for side, places, _ in axes]
    is_scaled = np.zeros(kept.sum(), bool)
    for side, places, in_matrix in axes:
        if in_matrix:
            fields += [side.i[places[kept]], side.j[places[kept]]]
            is_scaled = fields[-2] != fields[-1]
    pairs = zip(values[kept].tolist(), is_scaled.tolist(), strict=True)
    numbers = (unpacked(value) if scaled else repr(value) for value, scaled in pairs)
    words = zip(*(map(str, field.tolist()) for field in fields), numbers, strict=True)
    return _block(keyword, kept.sum(), list(map(" ".join, words)))
