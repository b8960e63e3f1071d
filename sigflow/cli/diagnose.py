"""Say whether the program in a file has a solution, and if not, why not and what would help."""

import argparse
from typing import TYPE_CHECKING, Any

import sigflow as sf
from sigflow.cli import options, terminal

if TYPE_CHECKING:
    from sigflow.solving.diagnosis import Diagnosis

_LISTED = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem_arguments(parser)
    parser.add_argument("--json", action="store_true", help="print it all as one JSON object")
    parser.add_argument("--output", metavar="FILE", help="save that object")
    options.add_solver_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from sigflow.io import documents

    options.require_writable(arguments.output, arguments.file)
    problem: Any = options.read_problem(arguments)
    diagnosis = sf.diagnose(problem, **options.solver_options(arguments))
    document = documents.Format("sigflow-diagnosis", 1).document(**_fields(diagnosis))
    options.deliver(arguments, document, lambda: _print_report(arguments.file, diagnosis))
    return terminal.SETTLED if diagnosis.proved else terminal.UNFINISHED


def _fields(diagnosis: "Diagnosis") -> dict[str, Any]:
    from sigflow.solving.repair import MARGIN

    return {
        "verdict": diagnosis.verdict,
        "proved": diagnosis.proved,
        "explanation": diagnosis.explanation,
        "objective": diagnosis.result.objective,
        "certificate": diagnosis.certificate,
        "shift": diagnosis.shift,
        "changes": [{"row": row, "change": by} for row, by in diagnosis.changes.items()],
        "margin": MARGIN,
        "row_names": diagnosis.problem.row_names,
        "column_names": diagnosis.problem.column_names,
    }


def _print_report(file: str, diagnosis: "Diagnosis") -> None:
    from sigflow.cli.summary import print_entries
    from sigflow.solving.repair import MARGIN

    problem, certificate = diagnosis.problem, diagnosis.certificate
    fields = {"problem": file, "verdict": diagnosis.verdict, "meaning": diagnosis.explanation}
    if diagnosis.verdict == "solvable":
        fields["objective"] = f"{diagnosis.result.objective:.10g}"
    terminal.print_fields(fields)
    if changes := list(diagnosis.changes.items()):
        terminal.print_table(["row", "change its right side by"], changes[:_LISTED])
        if len(changes) > _LISTED:
            print(f"(the {_LISTED} largest of {len(changes):,}; --json and --output give all)")
        print(f"Then ease every row by {MARGIN:g} (1 + |right side|), to have room to spare.")
    if certificate is not None and diagnosis.verdict == "unbounded":
        print_entries("column", problem.column_names, {"improving ray": certificate})
    elif certificate is not None and certificate.any():
        print_entries("row", problem.row_names, {"separating hyperplane": certificate})
