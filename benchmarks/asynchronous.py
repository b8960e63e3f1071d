"""The asynchronous runtime against its targets, and the tables of Hu's "Async-LP" measured anew.

Run it on an idle machine. With the defaults it takes about four minutes on two cores.
"""

import argparse
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

import sigflow as sf
from benchmarks import generators
from benchmarks.harness import Case, Contender, Settings, compare, sigflow
from benchmarks.tables import Target, best_time, print_table, print_targets
from sigflow.linalg.threads import blas_threads, core_count
from sigflow.solving.methods import DRS, PDS, Method
from sigflow.solving.methods.base import Resources

_SIZES = [(100, 200), (200, 400), (400, 800), (800, 1600), (1600, 3200), (2000, 4000)]


class Timing(NamedTuple):
    """Means over several seeds. The times are NaN unless every run reached the tolerance."""

    total: float
    factoring: float  # the set-up, and each factorisation after a retuning
    iterating: float  # the rest: updates and checks
    updating: float
    iterations: float
    delay: float


def measure(lp: sf.LinearProgram, method: Method, workers: int, seeds: int) -> Timing:
    rows = []
    for seed in range(seeds):
        result = sf.solve(lp, method, workers=workers, seed=seed, time_limit=120)
        details = result.details
        factoring = result.history[0].seconds + details.get("refactor_seconds", 0.0)
        times = [result.seconds, factoring, result.seconds - factoring, details["update_seconds"]]
        times = times if result.status == "optimal" else [np.nan] * len(times)
        rows.append([*times, result.iterations, details["mean_delay"]])
    return Timing(*np.mean(rows, axis=0).tolist())


def thread_counts() -> list[int]:
    """Powers of two up to the number of cores, and always 1 and 2."""
    return [2**power for power in range(max(core_count(), 2).bit_length())]


def epoch_and_gemv(lp: sf.LinearProgram) -> tuple[float, float]:
    """Median seconds, taken in turns, since a shared machine's bandwidth varies by the second."""
    columns = lp.shape[1]
    G, x = np.random.default_rng(0).random((columns, columns)), np.ones(columns)
    runtime = DRS(runtime="threads").build(lp, Resources(workers=1, seed=0))
    works = (lambda: runtime.advance(5), lambda: [G @ x for _ in range(5)])
    with blas_threads(1):
        times = [[best_time(work, repeats=1) / 5 for work in works] for _ in range(15)]
    epoch, gemv = np.median(times, axis=0)
    return float(epoch), float(gemv)


def speed_up(arguments: argparse.Namespace) -> list[Target]:
    rows, columns = (500, 1000) if arguments.small else (2000, 4000)
    lp = generators.dense_lp(rows, columns)
    runs = {
        workers: measure(lp, DRS(runtime="threads"), workers, arguments.seeds)
        for workers in thread_counts()
    }
    print_table(
        f"Table 1. drs on the dense {rows} × {columns} LP to 1e-6, mean of {arguments.seeds} seeds",
        [
            "Threads",
            "Total, s",
            "Factoring, s",
            "Iterating, s",
            "Without checks, s",
            "Epochs",
            "Mean delay",
        ],
        [[workers, *run] for workers, run in runs.items()],
    )
    epoch, gemv = epoch_and_gemv(lp)
    one, two = runs[1], runs[2]
    by_epoch = (one.iterating / one.iterations) / (two.iterating / two.iterations)
    return [
        Target(
            "drs, two workers over one, iterating time",
            one.iterating / two.iterating,
            at_least=1.8,
            note=f"{by_epoch:.2f} for each epoch; {one.total / two.total:.2f} with factoring",
        ),
        Target(
            f"An epoch of one worker over a {columns} × {columns} gemv",
            epoch / gemv,
            at_most=1.25,
            note=f"{1e3 * epoch:.3g} ms against {1e3 * gemv:.3g} ms",
        ),
        Target(
            "Checks' share of two workers' iterating time",
            1 - two.updating / two.iterating,
            at_most=0.1,
        ),
    ]


def primal_dual(arguments: argparse.Namespace) -> list[Target]:
    rows, columns = (250, 500) if arguments.small else (1000, 2000)
    lp = generators.dense_lp(rows, columns)
    result = sf.solve(lp, PDS(runtime="threads"), tol=1e-4, workers=2, time_limit=120)
    note = f"{result.iterations:,} epochs, {result.seconds:.3g} s, two workers"
    work = f"pds on the dense {rows} × {columns} LP, worst residual"
    return [Target(work, result.residuals.worst, at_most=1e-4, note=note)]


def transport(arguments: argparse.Namespace) -> list[Target]:
    lp = generators.transport(8, 640)
    on_threads = sigflow("drs, two threads", method=DRS(runtime="threads"))
    cases = [Case(f"run {run + 1}", lp, "optimal", sf.solve(lp).objective) for run in range(3)]
    found = compare(
        cases, ["highs", "scs", sigflow("drs", method="drs"), on_threads], Settings(threads=2)
    )
    found.print_cases("Table 4. Transport 8 × 640")
    ours, threaded, highs = map(found.mean_time, ("drs", "drs, two threads", "HiGHS"))
    note = f"{threaded / highs:.3g} when made to use two threads"
    return [Target("drs over HiGHS, transport 8 × 640", ours / highs, at_most=20, note=note)]


def slow_worker(arguments: argparse.Namespace) -> list[Target]:
    rows, columns = (500, 1000) if arguments.small else (1000, 2000)
    lp = generators.dense_lp(rows, columns)
    free, in_step = (
        measure(lp, method, 2, arguments.seeds)
        for method in (DRS(runtime="threads", slowdown=4), DRS(runtime="synchronous", slowdown=4))
    )
    print_table(
        f"drs on the dense {rows} × {columns} LP, with one of two workers slowed fourfold",
        ["Runtime", "Total, s", "Iterating, s", "Epochs"],
        [
            [name, run.total, run.iterating, run.iterations]
            for name, run in (("asynchronous", free), ("synchronous", in_step))
        ],
    )
    work = "Asynchronous over synchronous with a slow worker, iterating time"
    note = f"{in_step.total / free.total:.2f} with factoring"
    return [Target(work, in_step.iterating / free.iterating, at_least=1.5, note=note)]


def sizes(arguments: argparse.Namespace) -> list[Target]:
    chosen = _SIZES[: 2 if arguments.small else None if arguments.large else 4]
    lps = {f"{rows} × {columns}": generators.dense_lp(rows, columns) for rows, columns in chosen}
    cases = [Case(name, lp, "optimal", sf.solve(lp).objective) for name, lp in lps.items()]
    solvers: list[str | Contender] = ["highs", "scs", "piqp", sigflow("drs", method="drs")]
    settings = Settings(seconds=60 if arguments.large else 20, threads=core_count())
    compare(cases, solvers, settings).print_cases("Table 2. Dense LPs of several sizes")
    runs = {
        workers: [measure(lp, DRS(runtime="threads"), workers, 1) for lp in lps.values()]
        for workers in thread_counts()
    }
    rows = [
        [f"{part}, {workers} thread(s)", *(getattr(run, part) for run in each)]
        for part in ("factoring", "iterating")
        for workers, each in runs.items()
    ]
    print_table("Table 3. drs by size and threads, seconds", ["Part", *lps], rows)
    return []


_PARTS: dict[str, Callable[[argparse.Namespace], list[Target]]] = {
    "speed-up": speed_up,
    "sizes": sizes,
    "transport": transport,
    "pds": primal_dual,
    "slow-worker": slow_worker,
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.asynchronous", description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=_PARTS, default=list(_PARTS))
    parser.add_argument("--seeds", type=int, default=3, help="runs to average, as epochs vary")
    parser.add_argument("--small", action="store_true", help="smaller problems, for a quick look")
    parser.add_argument("--large", action="store_true", help="Tables 2 and 3 up to 2000 × 4000")
    arguments = parser.parse_args(argv)
    for method in (DRS(runtime="threads"), DRS(runtime="synchronous"), PDS(runtime="threads")):
        sf.solve(generators.dense_lp(10, 20), method, workers=2)  # compiles
    print(f"Measured on {core_count()} cores; no larger machine was.")
    print_targets([target for part in arguments.parts for target in _PARTS[part](arguments)])


if __name__ == "__main__":
    main()
