"""The meaning of a file's sections: from their entries to a linear or quadratic program."""

import itertools
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import INFINITE_BOUND, Array, InputError
from sigflow.io.lines import Mask, Places
from sigflow.io.polyhedral.model import SPACE_IN_NAME, UPPER_HALF, Bound, Entries, Model, Row
from sigflow.io.source import Source, quoted
from sigflow.problems.linear import LinearProgram, PolyhedralProgram

_GIVEN, _KEPT = 2.0, np.nan
# For each kind of bound, what becomes of the lower and of the upper.
_EFFECTS = {
    Bound.LO: (_GIVEN, _KEPT),
    Bound.UP: (_KEPT, _GIVEN),
    Bound.FX: (_GIVEN, _GIVEN),
    Bound.LI: (_GIVEN, _KEPT),
    Bound.UI: (_KEPT, _GIVEN),
    Bound.BV: (0.0, 1.0),
    Bound.FR: (-np.inf, np.inf),
    Bound.MI: (-np.inf, _KEPT),
    Bound.PL: (_KEPT, np.inf),
}
_SIDES = np.array([_EFFECTS[kind] for kind in Bound]).T


def assemble(source: Source, model: Model) -> PolyhedralProgram:
    source.require_dimension(len(model.rows), "the number of rows")
    source.require_dimension(len(model.columns), "the number of columns")
    kinds = np.array(model.row_kinds, np.intp)
    constrains = kinds != Row.N
    objective = _objective_row(source, model)
    c, A = _cost_and_matrix(source, model, objective, constrains)
    sides = _by_row(source, model, "RHS", absent=0.0)
    row_lower, row_upper = _row_bounds(kinds, sides, _by_row(source, model, "RANGES", np.nan))
    given = model.take("UPPER")
    row_upper[given.rows] = given.values
    row_names = _decoded(itertools.compress(model.rows, model.row_kinds))
    A, row_lower, row_upper, row_names = _with_halves_joined(
        A, row_lower[constrains], row_upper[constrains], row_names
    )
    lower, upper = _column_bounds(source, model)
    P = _curvature(source, model)
    _notice_idle_columns(source, model, P)
    keywords: dict[str, Any] = {
        "row_lower": row_lower,
        "row_upper": row_upper,
        "lower": lower,
        "upper": upper,
        "offset": model.constant - sides[objective] if objective >= 0 else 0.0,
        "maximize": bool(model.maximize),
        "column_names": _decoded(model.columns),
        "row_names": row_names,
    }
    for message in model.warnings:
        warnings.warn(message, stacklevel=4)
    try:
        if P is None:
            return LinearProgram(c, A, **keywords)
        from sigflow.problems.quadratic import QuadraticProgram  # an LP need not wait for this

        return QuadraticProgram(P, c, A, **keywords)
    except InputError as error:
        raise source.blame(error) from None


def _objective_row(source: Source, model: Model) -> int:
    if model.objective is None:
        return -1
    row = model.rows.get(model.objective)
    if row is None or model.row_kinds[row] != Row.N:
        raise source.error(f"OBJNAME names {quoted(model.objective)}, which is not an N row")
    return row


def _cost_and_matrix(
    source: Source, model: Model, objective: int, constrains: Mask
) -> tuple[Array, Any]:
    entries = model.take("COLUMNS")
    _refuse_repeats(source, entries, model.rows, model.columns)
    rows, columns, values, _ = entries
    c = np.zeros(len(model.columns))
    costs = rows == objective
    c[columns[costs]] = values[costs]
    kept, renumbered = constrains[rows], constrains.cumsum() - 1
    shape = (np.count_nonzero(constrains), len(c))
    return c, _sparse(renumbered[rows[kept]], columns[kept], values[kept], shape)


def _sparse(rows: Places, columns: Places, values: Array, shape: tuple[Any, int]) -> Any:
    index = np.int32 if max(*shape, len(values)) < 2**31 else np.int64
    return scipy.sparse.csr_array(
        (values, (rows.astype(index), columns.astype(index))), shape=shape
    )


def _refuse_repeats(
    source: Source, entries: Entries, rows: dict[bytes, int], columns: dict[bytes, int] | None
) -> None:
    """Some readers add repeated entries, and others keep the first or the last."""
    keys = entries.columns * len(rows) + entries.rows
    ordered = np.sort(keys)
    if (ordered[1:] != ordered[:-1]).all():
        return
    order = keys.argsort(kind="stable")
    repeat = order[1:][ordered[1:] == ordered[:-1]].min()
    where = quoted(list(rows)[entries.rows[repeat]])
    if columns is not None:
        where = f"{quoted(list(columns)[entries.columns[repeat]])} and {where}"
    raise source.error(f"there is a second value for {where}", entries.lines[repeat])


def _by_row(source: Source, model: Model, section: str, absent: float) -> Array:
    entries = model.take(section)
    if section not in model.merged:
        _refuse_repeats(source, entries, model.rows, None)
    values = np.full(len(model.rows), absent)
    values[entries.rows] = entries.values
    return values


def _row_bounds(kinds: Places, sides: Array, ranges: Array) -> tuple[Array, Array]:
    """A range R widens a row to |R|: downwards for L, upwards for G, and by its sign for E."""
    ranges = np.where(np.isnan(ranges), np.where(kinds == Row.E, 0.0, np.inf), ranges)
    upwards = (kinds == Row.G) | ((kinds == Row.E) & (ranges > 0))
    step = np.where(upwards, 1.0, -1.0) * np.abs(ranges)
    endless = np.abs(ranges) >= INFINITE_BOUND
    far = np.add(sides, step, out=step, where=~endless)
    return np.where(upwards, sides, far), np.where(upwards, far, sides)


def _with_halves_joined(
    A: Any, lower: Array, upper: Array, names: list[str]
) -> tuple[Any, Array, Array, list[str]]:
    """Make one row again of each range that `write` had to give as two."""
    named = [row for row, name in enumerate(names) if name.endswith(UPPER_HALF)]
    halves = np.array([row for row in named if names[row] == names[row - 1] + UPPER_HALF], np.intp)
    if not len(halves):
        return A, lower, upper, names
    are_alike = np.diff((A[halves] != A[halves - 1]).indptr) == 0
    halves = halves[are_alike & (upper[halves - 1] == np.inf) & (lower[halves] == -np.inf)]
    halves = halves[~np.isin(halves - 1, halves)]
    upper[halves - 1] = upper[halves]
    kept = np.delete(np.arange(len(names)), halves)
    return A[kept], lower[kept], upper[kept], [names[row] for row in kept]


def _column_bounds(source: Source, model: Model) -> tuple[Array, Array]:
    kinds, columns, values, lines = model.take("BOUNDS")
    lower, upper = bounds = np.full((2, len(model.columns)), np.nan)
    effects = _SIDES[:, kinds]
    changes = ~np.isnan(effects)
    if "BOUNDS" in model.merged:
        changes &= _prevailing(columns, changes, len(lower))
    for bound, effect, changed in zip(bounds, effects, changes, strict=True):
        # Where a column is named twice, NumPy keeps the later value, as the format does.
        bound[columns[changed]] = np.where(effect == _GIVEN, values, effect)[changed]
    for marked in model.marked_columns:
        upper[marked[np.isnan(lower[marked]) & np.isnan(upper[marked])]] = 1.0
    (freed,) = (np.isnan(lower) & (upper < 0)).nonzero()
    if len(freed):
        lower[freed] = -np.inf
        others = f" (and so for {len(freed) - 1} more)" if len(freed) > 1 else ""
        message = (
            f"column {quoted(list(model.columns)[freed[0]])} has a negative upper bound and no "
            f"lower bound, so its lower bound is -inf{others}"
        )
        model.warnings.append(source.locate(message, lines[columns == freed[0]][-1]))
    lower[np.isnan(lower)] = 0.0
    upper[np.isnan(upper)] = np.inf
    return lower, upper


def _prevailing(columns: Places, changes: Mask, size: int) -> Mask:
    """The bounds that are overruled on neither side."""
    prevails = np.ones(len(columns), np.bool_)
    for changed in changes:
        (entries,) = changed.nonzero()
        winners = np.zeros(size, np.intp)
        winners[columns[entries]] = entries
        prevails[entries] &= winners[columns[entries]] == entries
    return prevails


def _curvature(source: Source, model: Model) -> Any:
    """QMATRIX lists the whole of P, and the other sections list each pair of columns once."""
    is_whole = "QMATRIX" in model.sections
    entries = model.take(next(filter(model.sections.get, ("QUADOBJ", "QSECTION")), "QMATRIX"))
    rows, columns, values, _ = entries
    if not len(values):
        return None
    if not is_whole:
        rows, columns = np.maximum(rows, columns), np.minimum(rows, columns)
    size, known = len(model.columns), model.columns
    _refuse_repeats(source, entries._replace(rows=rows, columns=columns), known, known)
    P = _sparse(rows, columns, values, (size, size))
    return P if is_whole else P + scipy.sparse.tril(P, -1).T


def _notice_idle_columns(source: Source, model: Model, P: Any) -> None:
    """A column that has bounds and nothing else may be a slip in the spelling of another."""
    idle = model.first_named_in_bounds
    if idle and P is not None:
        is_curved = P.diagonal() != 0
        idle = {column: line for column, line in idle.items() if not is_curved[column]}
    if idle:
        column, line = next(iter(idle.items()))
        others = f" (and so for {len(idle) - 1} more)" if len(idle) > 1 else ""
        name = quoted(list(model.columns)[column])
        message = f"column {name} has a bound, but is in no row and not in the objective{others}"
        model.warnings.append(source.locate(message, line))


def _decoded(names: Iterable[bytes]) -> list[str]:
    joined = b"\n".join(names).decode().replace(SPACE_IN_NAME, " ")
    return joined.split("\n") if joined else []
