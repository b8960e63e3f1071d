"""Write the problem in a file again, as MPS, LP or CBF."""

import argparse

import sigflow as sf
from sigflow.cli import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem_arguments(parser)
    parser.add_argument("output", metavar="OUT", help="ends in .mps, .lp or .cbf, and perhaps .gz")


def run(arguments: argparse.Namespace) -> int:
    from sigflow.io.write import written_format

    written_format(arguments.output)
    options.require_writable(arguments.output, arguments.file)
    sf.write(options.read_problem(arguments), arguments.output)
    terminal.print_fields({"saved": arguments.output})
    return terminal.SETTLED
