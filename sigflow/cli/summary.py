"""A Result as a person wants to read it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sigflow._inputs import Array
from sigflow.cli import terminal
from sigflow.problems.base import Problem
from sigflow.problems.result import Result, Status

_ALL_UP_TO, _LARGEST = 24, 10
_NOISE = 1e-8
_SIDES: Any = np.array(["", "upper", "lower"])
_MEANINGS = {
    Status.ITERATION_LIMIT: "this is the best point so far; raise --max-iterations to go on",
    Status.TIME_LIMIT: "this is the best point so far; raise --time-limit to go on",
    Status.INTERRUPTED: "this is the best point so far",
    Status.DIVERGED: "the iterate overflowed; try another --method",
}


def outcome_fields(result: Result) -> dict[str, object]:
    is_explained = result.stalled or result.certificate is not None
    meaning = result.message if is_explained else _MEANINGS.get(result.status)
    fields: dict[str, object] = {
        "status": f"{result.status}" + (f" ({meaning})" if meaning else "")
    }
    if result.certificate is None:
        residuals = result.residuals._asdict().items()
        fields["objective"] = f"{result.objective:.10g}"
        fields["residuals"] = ", ".join(f"{name} {value:.1e}" for name, value in residuals)
    if (vertex := result.vertex) is not None:
        bounds, rows = np.count_nonzero(vertex.bounds), np.count_nonzero(vertex.rows)
        fields["vertex"] = f"{bounds:,} of the bounds and {rows:,} of the rows are active"
    elif reason := result.details.get("no_vertex"):
        fields["vertex"] = f"none: {reason}"
    method = result.details["method"]
    fields["work"] = f"{result.iterations:,} iterations of {method}, {result.seconds:.3g} s"
    return fields


def print_summary(file: str, problem: Problem, result: Result) -> None:
    rows, columns = problem.shape
    goal = "maximise" if problem.sense < 0 else "minimise"
    size = f"{type(problem).__name__}, {goal}, {rows:,} rows, {columns:,} columns"
    terminal.print_fields({"problem": f"{file} ({size})"} | outcome_fields(result))
    if result.certificate is None:
        values = {"value": result.x, "reduced cost": result.reduced_costs}
        marginals = {"marginal": result.y}
        if result.vertex is not None:
            values["active"], marginals["active"] = (
                _SIDES[result.vertex.bounds],
                _SIDES[result.vertex.rows],
            )
        print_entries("column", problem.column_names, values)
        print_entries("row", problem.row_names, marginals)
    elif result.status is Status.UNBOUNDED:
        print_entries("column", problem.column_names, {"improving ray": result.certificate})
    elif result.certificate.any():
        print_entries("row", problem.row_names, {"multiplier in the proof": result.certificate})
    else:
        print("\nA lower bound lies above its upper bound.")


def _without_noise(vector: Array) -> Array:
    """Zero for an entry that is tiny both in itself and beside the largest."""
    if vector.dtype.kind != "f":
        return vector
    sizes = np.abs(vector)
    return np.where(sizes < _NOISE * min(1.0, sizes.max(initial=0.0)), 0.0, vector)


def print_entries(kind: str, names: Sequence[str] | None, vectors: dict[str, Array]) -> None:
    """All the entries if they are few, and otherwise the largest of the first vector."""
    vectors = {name: _without_noise(vector) for name, vector in vectors.items()}
    sizes = np.abs(next(iter(vectors.values())))
    if not len(sizes):
        return
    is_short = len(sizes) <= _ALL_UP_TO
    shown = np.arange(len(sizes)) if is_short else np.argsort(-sizes, kind="stable")[:_LARGEST]
    rows = (
        [names[index] if names else index, *(vector[index] for vector in vectors.values())]
        for index in shown
    )
    terminal.print_table([kind, *vectors], rows)
    if not is_short:
        print(f"(the {len(shown)} largest of {len(sizes):,}; --json and --output give all)")
