"""Solve the linear, quadratic or cone program in a file."""

import argparse
from typing import Any

import sigflow as sf
from sigflow.cli import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem_arguments(parser)
    add = parser.add_argument
    add("--json", action="store_true", help="print the whole result as one JSON object")
    add("--output", metavar="FILE", help="save the result as JSON, after Ctrl-C too")
    add("--warm-start", metavar="FILE", help="start from a saved result")
    add("--vertex", action="store_true", help="end a linear program on a vertex, exact to rounding")
    add("--plot", metavar="FILE", help="draw the residuals as PNG, SVG or PDF")
    options.add_solver_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from sigflow.cli.summary import print_summary
    from sigflow.io import results

    options.require_writable(arguments.output, arguments.file)
    options.require_writable(arguments.plot, arguments.file, arguments.output)
    if arguments.plot:
        from sigflow._figures import picture_format

        picture_format(arguments.plot)
    problem = options.read_problem(arguments)
    settings: dict[str, Any] = options.solver_options(arguments) | {"vertex": arguments.vertex}
    if arguments.warm_start:
        limits = options.limits(arguments)
        settings["warm_start"] = results.read_start(arguments.warm_start, problem, **limits)
    result, status = options.solve_until_interrupted(problem, **settings)
    document = results.result_document(problem, result)
    options.deliver(arguments, document, lambda: print_summary(arguments.file, problem, result))
    if arguments.plot:
        sf.plots.history(result, arguments.plot)
    return status
