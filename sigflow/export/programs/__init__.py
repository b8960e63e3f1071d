"""A linear or quadratic program as C: its data, its checks, and one of two methods."""

import string
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_number
from sigflow.export import library
from sigflow.export.programs.balanced import Balanced
from sigflow.export.programs.bands import write_bands
from sigflow.export.programs.loop import Loop
from sigflow.export.programs.tracing import Tracing, Unsuited
from sigflow.export.source import Source, TooLarge, comment
from sigflow.problems.linear import PolyhedralProgram

# For double and for float: the default tolerance; the share of the largest number that is taken
# for rounding; and how far beyond the bounds a proof of infeasibility must hold.
_PRECISION = {"double": (1e-7, 2e-12, 1e6), "float": (1e-4, 4e-6, 1e2)}
_LEAST_FLOOR = 1e-3
_STATUSES = {
    "OPTIMAL": "x has passed the check",
    "INFEASIBLE": "a proof that no x exists has passed the check",
    "LIMIT": "max_steps were taken; another call goes on from there",
    "NOT_FINITE": "a parameter is infinite or NaN; x and the warm start are as they were",
    "INACCURATE": "rounding kept both checks from passing",
}


def write_program(
    source: Source, problem: PolyhedralProgram, varying: Any, method: Any, tol: Any
) -> None:
    if method not in (None, "tracing", "loop"):
        raise InputError(f"method must be 'tracing' or 'loop', not {method!r}")
    usual, rounding, far = _PRECISION[source.real]
    tol = usual if tol is None else as_number("tol", tol, at_least=rounding)
    source.require(scipy.sparse.csr_array(problem.A).nnz)
    program = Balanced(problem, varying)
    _write_vectors_and_state(source, program)
    solver = _chosen(source, program, method)
    constants = {
        "COLUMNS": program.columns,
        "ROWS": program.rows,
        "ENTRIES": len(program.lower),
        "PARAMETERS": len(program.places),
        "ALWAYS_CROSSED": int(program.is_always_crossed),
        "TOLERANCE": tol,
        "ROUNDING": rounding,
        "FAR": far,
        "LEAST_BOUND": _least(np.concatenate([program.lower, program.upper])),
        "LEAST_COST": _least(program.cost),
        "FLATNESS": _LEAST_FLOOR * float(program.P.diagonal().max()),
    }
    constants |= _write_data(source, program, solver.pivots)
    for name, value in (constants | solver.write(source)).items():
        text = value if isinstance(value, int) else source.number(value)
        source.definitions.append(f"#define {name} {text}")
    _write_interface(source, program, solver)


def _chosen(source: Source, program: Balanced, method: str | None) -> Tracing | Loop:
    if method != "loop":
        try:
            return Tracing(source, program)
        except (TooLarge, Unsuited):
            if method == "tracing":
                raise
    return Loop(source, program)


def _least(values: Any) -> float:
    return max(float(np.abs(values[values != 0]).min(initial=1.0)), _LEAST_FLOOR)


def _write_vectors_and_state(source: Source, program: Balanced) -> None:
    """What does not depend on the order of the rows."""
    columns, entries = program.columns, len(program.lower)
    source.member("max_steps", None, "int32_t", "the limit of each call, which the caller may set")
    source.member("steps", None, "int32_t", "how many the last call took")
    sizes = dict.fromkeys(("x", "cost", "gradient"), columns)
    for name, size in (sizes | dict.fromkeys(("y", "lower", "upper"), entries)).items():
        source.member(name, size)
    source.table("column_scales", program.units)
    source.table("first_cost", program.cost)
    source.table("parameter_roles", program.roles, "uint8_t")
    source.table("parameter_scales", program.scales)


def _write_data(source: Source, program: Balanced, pivots: Any) -> dict[str, float]:
    """Returns the constants that describe the tables."""
    source.table("parameter_places", program.places, "index_t")
    source.table("first_lower", program.lower)
    source.table("first_upper", program.upper)
    diagonal = program.P.diagonal()
    rest = scipy.sparse.csr_array(program.P - scipy.sparse.diags_array(diagonal))
    source.table("P_diagonal", diagonal)
    source.table("P_starts", rest.indptr if rest.nnz else [], "index_t")
    source.table("P_columns", rest.indices, "index_t")
    source.table("P_values", rest.data)
    bands = write_bands(source, program.A, pivots)
    return bands | {"COUPLED_COLUMNS": program.columns if rest.nnz else 0}


def _write_interface(source: Source, program: Balanced, solver: Tracing | Loop) -> None:
    name, prefix, entries = source.name, source.name.upper(), len(program.lower)
    is_traced = isinstance(solver, Tracing)
    source.summary = (
        f"a {'quadratic' if program.P.nnz else 'linear'} program, solved in {source.real} by "
        f"{'tracing' if is_traced else 'the loop'}."
    )
    lines, start = source.constants, 0
    lines += [f"#define {prefix}_VARIABLES {program.columns}"]
    lines += [f"#define {prefix}_PARAMETERS {len(program.places)}"]
    for key, indices in program.varying.items():
        listed = np.array2string(
            indices, 10**6, separator=", ", threshold=8, formatter={"int": str}
        )
        lines.append(f"#define {prefix}_{key.upper()}_START {start} {comment(key + listed)}")
        start += len(indices)
    lines += ["", "enum {"]
    for code, (status, meaning) in enumerate(_STATUSES.items()):
        comma = "," * (code + 1 < len(_STATUSES))
        lines.append(f"    {prefix}_{status} = {code}{comma} {comment(meaning)}")
    lines.append("};")
    source.definitions.append(f"enum {{ {', '.join(_STATUSES)} }}; /* as in the header */")
    filled = string.Template(library.read("solver.c")).substitute(
        name=name, method=solver.function, max_steps=100 + 10 * entries if is_traced else 100_000
    )
    source.functions.append(filled.strip())
    source.entry = (
        "/* Solve for these parameters, starting at the last answer, and return one of the codes\n"
        " * above. After any but NOT_FINITE, x is finite and within the variables' own bounds. */\n"
        f"int {name}_solve({name}_state *state, const {name}_real *parameters, {name}_real *x);"
    )
