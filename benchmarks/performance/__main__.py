"""Measure the default solver against the best peer for each job, and print every target."""

import argparse
from collections.abc import Callable
from pathlib import Path

from benchmarks.performance import (
    cones,
    control,
    linear,
    overheads,
    quadratic,
    races,
    resolving,
    threads,
)
from benchmarks.performance.races import Setup
from benchmarks.tables import Target, print_targets

Row = Callable[[Setup], list[Target]]

_FOR_EACH_THREAD_COUNT: dict[str, Row] = {
    "netlib": races.netlib,
    "accurate": races.accurate_netlib,
    "infeasible": races.infeasible_netlib,
    "dense": races.dense,
    "transport": races.transport,
    "basis-pursuit": races.basis_pursuit,
    "chebyshev": races.chebyshev,
    "sparse": races.sparse,
    "resolve": resolving.resolve,
}
_ONCE: dict[str, Row] = {
    "industrial": linear.industrial,
    "vertices": linear.vertices,
    "duals": linear.duals,
    "control": control.closed_loop,
    "endurance": control.endurance,
    "robotics": quadratic.robotics,
    "maros-meszaros": quadratic.maros_meszaros,
    "cblib-socp": cones.cblib_socp,
    "cblib-exp": cones.cblib_exp,
    "sdplib-hard": cones.sdplib_hard,
    "start-up": overheads.start_up,
    "first-run": overheads.first_run,
    "reading": overheads.reading,
    "growth": races.growth,
}
_TWO_THREADS: dict[str, Row] = {"factoring": threads.factoring, "drs": threads.dense_splitting}


def main() -> None:
    rows = [*_FOR_EACH_THREAD_COUNT, *_ONCE, *_TWO_THREADS]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.performance", description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="the public problems, beside their reference.csv")
    add("--rows", nargs="+", choices=rows, default=rows)
    add("--threads", nargs="+", type=int, default=[1, 2])
    add("--small", action="store_true", help="only the smaller size of each generated problem")
    add("--every-peer", action="store_true", help="on Netlib, SCS and PDLP too, which is slow")
    add("--images", type=Path, metavar="FOLDER", help="where to draw performance profiles")
    arguments = parser.parse_args()
    setup = Setup(arguments.folder, 1, arguments.small, arguments.every_peer, arguments.images)
    tables = {}
    for count in arguments.threads:
        chosen = (row for name, row in _FOR_EACH_THREAD_COUNT.items() if name in arguments.rows)
        targets = [target for row in chosen for target in row(setup._replace(threads=count))]
        tables[f"Targets, {count} thread(s)"] = targets
    chosen = (row for name, row in _ONCE.items() if name in arguments.rows)
    tables["Targets measured once, on one thread"] = [
        target for row in chosen for target in row(setup)
    ]
    chosen = (row for name, row in _TWO_THREADS.items() if name in arguments.rows)
    tables["Two threads against one"] = [target for row in chosen for target in row(setup)]
    for title, targets in tables.items():
        if targets:
            print_targets(targets, title)


if __name__ == "__main__":
    main()
