"""Draw a saved graph, or the signal-flow graph of the problem in a file."""

import argparse
from pathlib import Path

import sigflow as sf
from sigflow.cli import graphs, options, terminal


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_problem_arguments(parser)
    add = parser.add_argument
    add("--output", metavar="FILE", help="SVG, PDF, PNG or DOT (default: NAME.svg, here)")
    add("--p", type=float, help="the plain asynchronous graph, whose delays fire with this chance")
    add("--resolve", action="store_true", help="solve the affine loops, which gives G′ and e")
    add("--blocks", type=options.count, metavar="K", help="partition it among K blocks")
    graphs.add_functions_argument(parser)


def run(arguments: argparse.Namespace) -> int:
    from sigflow.graph.drawing import check_name

    output = arguments.output or f"{Path(arguments.file).name.partition('.')[0] or 'graph'}.svg"
    check_name(output)
    options.require_writable(output, arguments.file, arguments.functions)
    if not graphs.is_saved_graph(arguments.file):
        graph = sf.synthesize(options.read_problem(arguments), arguments.p, blocks=arguments.blocks)
    elif options.given(arguments, "p", "blocks"):
        raise sf.InputError("--p and --blocks are for a problem, and this is a saved graph")
    else:
        graph = graphs.read_graph(arguments)
    (graph.resolve() if arguments.resolve else graph).draw(output)
    terminal.print_fields({"saved": output})
    return 0
