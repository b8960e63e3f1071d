"""Draw the signal-flow graph of the problem in a file."""

import argparse
from pathlib import Path

import sigflow as sf
from sigflow.cli import options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem_arguments(parser)
    add = parser.add_argument
    add("--output", metavar="FILE", help="SVG, PDF, PNG or DOT (default: NAME.svg, here)")
    add("--p", type=float, help="the plain asynchronous graph, whose delays fire with this chance")
    add("--resolve", action="store_true", help="solve the affine loops, which gives G′ and e")
    add("--blocks", type=options.count, metavar="K", help="partition it among K blocks")


def run(arguments: argparse.Namespace) -> int:
    from sigflow.graph.drawing import check_name

    output = arguments.output or f"{Path(arguments.file).name.partition('.')[0] or 'graph'}.svg"
    check_name(output)
    options.require_writable(output, arguments.file)
    graph = sf.synthesize(options.read_problem(arguments), arguments.p, blocks=arguments.blocks)
    (graph.resolve() if arguments.resolve else graph).draw(output)
    terminal.print_fields({"saved": output})
    return 0
