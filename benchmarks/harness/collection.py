"""The options and the run that the commands on public collections share."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from benchmarks.harness.comparison import Comparison, compare
from benchmarks.harness.copies import COPIES
from benchmarks.harness.rule import Settings, public_cases
from benchmarks.harness.solvers import SOLVERS, sigflow
from sigflow.solving.methods import TunedGraph


def collection_parser(description: str | None, solvers: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("folder", type=Path, help="the public problems, beside their reference.csv")
    add("--solvers", nargs="+", type=str.lower, choices=SOLVERS, default=solvers)
    add("--problems", nargs="+", default=(), metavar="NAME", help="only these, such as afiro")
    add("--method", default="auto", help="sigflow's method")
    add("--loop-alone", action="store_true", help="add the tuned graph without matching")
    add("--threads", type=int, default=1)
    add("--time-limit", type=float, default=10.0, metavar="SECONDS")
    add("--copy", choices=COPIES, help="solve altered copies of the problems")
    add("--seed", type=int, default=0, help="for the copies")
    add("--profile", type=Path, metavar="PNG", help="draw a performance profile")
    return parser


def run_collection(
    arguments: argparse.Namespace, collection: str, title: str, settings: Settings
) -> Comparison:
    """Compare the chosen solvers on one collection, and print the tables."""
    if not (arguments.folder / "reference.csv").is_file():
        raise SystemExit(f"{arguments.folder} holds no reference.csv")
    cases = public_cases(arguments.folder, collection, arguments.problems)
    if arguments.copy:
        alter, title = COPIES[arguments.copy], f"{title}, {arguments.copy}"
        cases = (case._replace(problem=alter(case.problem, arguments.seed)) for case in cases)
    ours = sigflow(method=arguments.method)
    solvers = [ours if name == "sigflow" else name for name in arguments.solvers]
    if arguments.loop_alone:
        solvers.append(sigflow("sigflow, loop alone", method=TunedGraph(matching=False)))
    settings = settings._replace(seconds=arguments.time_limit, threads=arguments.threads)
    comparison = compare(cases, solvers, settings)
    if not comparison.cases:
        raise SystemExit(f"no problem in {collection} was chosen")
    comparison.print_cases(title)
    comparison.print_summary(title)
    if arguments.profile:
        comparison.draw_profile(title, arguments.profile)
    return comparison
