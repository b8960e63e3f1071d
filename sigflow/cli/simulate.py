"""Run random trials of a saved graph."""

import argparse
from typing import TYPE_CHECKING, Any

import sigflow as sf
from sigflow.cli import graphs, options, terminal

if TYPE_CHECKING:
    from sigflow.graph.simulator.trace import Trace

_SETTINGS = ("iterations", "ticks", "trials", "seed", "every", "workers")
_LISTED = 24


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add, count = parser.add_argument, options.count
    add("file", metavar="FILE", help="JSON or GraphML from Graph.save; may be compressed")
    graphs.add_functions_argument(parser)
    add("--inputs", metavar="FILE", help="a matrix for the graph's Input, with a row for each tick")
    add("--iterations", type=count, metavar="N", help="equivalent iterations (default: 300)")
    add("--ticks", type=count, metavar="N", help="the length of a trial, in place of iterations")
    add("--trials", type=count, metavar="N", help="independent runs (default: 1)")
    add("--seed", type=count, metavar="N", help="for delays, links and noise (default: 0)")
    add("--every", type=count, metavar="N", help="how often the probes record (default: 1)")
    add("--workers", type=count, metavar="N", help="threads (default: every core)")
    add("--json", action="store_true", help="print x and each probe's series as one JSON object")
    add("--output", metavar="FILE", help="save that object")
    add("--plot", metavar="FILE", help="draw a probe as PNG, SVG or PDF")
    add("--probe", metavar="NAME", help="the probe to draw, if there are several")
    options.add_limit_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    from sigflow._figures import picture_format
    from sigflow.io.documents import Format

    read = arguments.file, arguments.functions, arguments.inputs
    options.require_writable(arguments.output, *read)
    options.require_writable(arguments.plot, *read, arguments.output)
    if arguments.plot:
        picture_format(arguments.plot)
    graph, settings = graphs.read_graph(arguments), options.given(arguments, *_SETTINGS)
    if arguments.inputs:
        settings["inputs"] = sf.read_data(arguments.inputs, **options.limits(arguments))[0]
    trace = sf.simulate(graph, **settings)
    document = Format("sigflow-trace", 1).document(**_fields(trace))
    options.deliver(arguments, document, lambda: _print_summary(arguments.file, trace))
    if arguments.plot:
        sf.plots.convergence(trace, arguments.probe, arguments.plot)
    return terminal.UNFINISHED if trace.diverged else terminal.SETTLED


def _fields(trace: "Trace") -> dict[str, Any]:
    probes = {
        name: {"ticks": series.ticks, "mean": series.mean, "std": series.std}
        for name, series in trace.items()
    }
    diverged = [{"trial": trial, "tick": tick} for trial, tick in trace.diverged.items()]
    return {"ticks": trace.ticks, "x": trace.x, "probes": probes, "diverged": diverged}


def _print_summary(file: str, trace: "Trace") -> None:
    import numpy as np

    fields = {"graph": file, "trials": len(trace.x), "ticks": trace.ticks}
    terminal.print_fields(fields | {"diverged": len(trace.diverged)})
    with np.errstate(all="ignore"):
        ends = {name: (series.mean[-1], series.std[-1]) for name, series in trace.items()}
        ends = {"x": (trace.x.mean(axis=0), trace.x.std(axis=0))} | ends
    rows = []
    for name, (mean, std) in ends.items():
        if np.ndim(mean) == 0:
            rows.append([name, mean, std])
        else:
            rows += [[f"{name}[{k}]", mean[k], std[k]] for k in range(min(len(mean), _LISTED))]
    terminal.print_table(["at the end", "mean", "std"], rows)
    if any(np.size(mean) > _LISTED for mean, _ in ends.values()):
        print(f"(the first {_LISTED} entries of a signal; --json and --output give all)")
