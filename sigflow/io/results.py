"""A Result as a JSON document, and a warm start from one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigflow._inputs import Array, InputError, as_names, as_vector
from sigflow._output import PathLike
from sigflow.io.documents import Format
from sigflow.io.source import Source
from sigflow.problems.base import Problem
from sigflow.problems.result import Result

_RESULT = Format("sigflow-result", 1)


def result_document(problem: Problem, result: Result) -> dict[str, Any]:
    """Every field but the history, with the names of the columns and rows."""
    return _RESULT.document(
        status=result.status,
        objective=result.objective,
        residuals=result.residuals,
        iterations=result.iterations,
        seconds=result.seconds,
        details=result.details,
        column_names=problem.column_names,
        x=result.x,
        reduced_costs=result.reduced_costs,
        row_names=problem.row_names,
        y=result.y,
        certificate=result.certificate,
        vertex=result.vertex,
    )


def read_start(path: PathLike, problem: Problem, **limits: int) -> tuple[Array, Array]:
    """A saved x and y. They are matched by name, so the model may have been edited since."""
    source = Source(path, **limits)
    saved = _RESULT.load(source)
    rows, columns = problem.shape
    try:
        x = _matched(saved, "x", "column_names", problem.column_names, columns)
        y = _matched(saved, "y", "row_names", problem.row_names, rows)
    except InputError as error:
        raise source.blame(error) from None
    return x, y


def _matched(
    saved: dict[str, Any], field: str, naming: str, names: Sequence[str] | None, size: int
) -> Array:
    values, saved_names = saved.get(field), saved.get(naming)
    if not isinstance(values, list):
        raise InputError(f"{field} is missing")
    values = [0.0 if value is None else value for value in values]
    if names is None or not isinstance(saved_names, list):
        return as_vector(field, values, size)
    vector = as_vector(field, values, len(values))
    by_name = dict(zip(as_names(naming, saved_names, len(vector)) or (), vector, strict=True))
    if field == "x" and names and by_name.keys().isdisjoint(names):
        raise InputError("it is the result of another model: no column has the same name")
    return np.array([by_name.get(name, 0.0) for name in names])
