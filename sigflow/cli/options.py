"""The options that several subcommands share, and what they do."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sigflow as sf
from sigflow.cli import terminal

if TYPE_CHECKING:
    from sigflow.problems.base import Problem

_LIMITS = ("max_bytes", "max_dimension")
_SOLVER = (
    "method",
    "tol",
    "time_limit",
    "max_iterations",
    "workers",
    "seed",
    "progress",
    "cluster",
)


def count(word: str) -> int:
    """A whole number, which may be written as 1e6."""
    if not float(word).is_integer():
        raise ValueError(word)
    return int(word) if word.isdecimal() else int(float(word))


def add_limit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("limits on files").add_argument
    add("--max-bytes", type=count, metavar="N", help="on the decompressed size (default: 1 GiB)")
    add("--max-dimension", type=count, metavar="N", help="on any count or index (default: 1e7)")


def limits(arguments: argparse.Namespace) -> dict[str, Any]:
    return given(arguments, *_LIMITS)


def add_problem_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file", metavar="FILE", help="MPS, QPS, LP, CBF, SDPA or MATLAB; may be compressed"
    )
    parser.add_argument("--relax", action="store_true", help="let integer variables be fractions")
    add_limit_arguments(parser)


def read_problem(arguments: argparse.Namespace) -> "Problem":
    return sf.read(arguments.file, relax=arguments.relax, **limits(arguments))


def add_solver_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("solving").add_argument
    add("--method", metavar="NAME", help="such as graph, drs or pds (default: auto)")
    add("--tol", type=float, help="the largest relative residual accepted (default: 1e-6)")
    add("--time-limit", type=float, metavar="SECONDS", help="stop then, with the best point")
    add("--max-iterations", type=count, metavar="N", help="likewise (default: 1e6)")
    add("--workers", type=count, metavar="N", help="a cap on all threads (default: every core)")
    add("--seed", type=count, metavar="N", help="for methods that draw at random (default: 0)")
    add("--progress", action="store_true", default=None, help="draw a progress bar")
    add("--cluster", metavar="ADDRESS", help="a Dask scheduler's address, or 'local'")


def solver_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords for `solve`."""
    return given(arguments, *_SOLVER)


def given(arguments: argparse.Namespace, *names: str) -> dict[str, Any]:
    """The options that the user gave, so that each default lives in the library alone."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def solve_until_interrupted(problem: "Problem", **options: Any) -> "tuple[sf.Result, int]":
    """The Result, which after Ctrl-C holds the best point, and the exit status that it earns."""
    solver = sf.Solver(problem, **options)
    try:
        result = solver.solve()
    except KeyboardInterrupt:
        if solver.result is None:
            raise
        return solver.result, terminal.INTERRUPTED
    return result, terminal.SETTLED if result.status.conclusive else terminal.UNFINISHED


def deliver(
    arguments: argparse.Namespace, document: dict[str, Any], summarize: Callable[[], None]
) -> None:
    """Obey --output and --json. Neither a full disk nor a closed pipe costs the other copy."""
    from sigflow.io import documents

    try:
        if arguments.output:
            documents.save(arguments.output, document)
    finally:
        if arguments.json:
            terminal.print_json(document)
        else:
            summarize()


def require_writable(path: str | None, *inputs: str | None) -> None:
    """Refuse an output before the work that it is to hold, and never write over an input."""
    if path is None:
        return
    target = Path(os.path.realpath(path))
    is_stream = os.path.exists(path) and not os.path.isfile(path)
    if target.is_dir():
        cause = "it is a folder"
    elif is_stream:
        return
    elif any(each and Path(os.path.realpath(each)) == target for each in inputs):
        cause = "this command also uses it for something else"
    elif not target.parent.is_dir():
        cause = "its folder does not exist"
    elif not os.access(target.parent, os.W_OK):
        cause = "its folder is read-only"
    else:
        return
    raise sf.InputError(f"cannot write {path}: {cause}")
