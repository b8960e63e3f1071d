"""Reading a saved graph, for the commands that take one."""

import argparse
import runpy
from typing import Any

import sigflow as sf
from sigflow.cli import options


def add_functions_argument(parser: argparse.ArgumentParser) -> None:
    summary = "a Python file of yours to run, which defines the functions that a saved graph names"
    parser.add_argument("--functions", metavar="FILE", help=summary)


def is_saved_graph(path: str) -> bool:
    from sigflow.io.source import plain_suffix

    return plain_suffix(path) in (".json", ".graphml")


def read_graph(arguments: argparse.Namespace) -> "sf.Graph":
    functions = {} if arguments.functions is None else _defined_in(arguments.functions)
    return sf.Graph.load(arguments.file, functions, **options.limits(arguments))


def _defined_in(path: str) -> dict[str, Any]:
    """The file's names; and those in its dictionary `functions`, which need not be identifiers."""
    try:
        names = runpy.run_path(path)
    except Exception as error:
        raise sf.InputError(f"{path}: {type(error).__name__}: {error}") from None
    listed = names.get("functions")
    return names | listed if isinstance(listed, dict) else names
