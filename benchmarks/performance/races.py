"""The rows in which sigflow races a peer on the same problems."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from benchmarks import generators
from benchmarks.harness import Case, Comparison, Settings, Verdict, compare
from benchmarks.harness.comparison import Run
from benchmarks.harness.rule import public_cases
from benchmarks.netlib import ACCURATE, accurate_targets, feasible_targets, infeasible_targets
from benchmarks.tables import Target, cell, print_table

_PATIENT = Settings(seconds=120.0)
_RECOVERY = _PATIENT._replace(objective_error=1e-6)
_ROUGH = Settings(tol=1e-4, seconds=600.0, objective_error=1e-3, violation=1e-3)


class Setup(NamedTuple):
    folder: Path
    threads: int
    small: bool
    every_peer: bool
    images: Path | None


def netlib(setup: Setup) -> list[Target]:
    comparison = _collection(setup, "netlib", "Netlib", Settings(), _netlib_peers(setup))
    if setup.images:
        path = setup.images / f"profile-netlib-{setup.threads}.png"
        comparison.draw_profile(f"Netlib, {setup.threads} thread(s)", path)
    return feasible_targets(comparison)


def accurate_netlib(setup: Setup) -> list[Target]:
    return accurate_targets(_collection(setup, "netlib", "Netlib", ACCURATE, []))


def infeasible_netlib(setup: Setup) -> list[Target]:
    title, peers = "Infeasible Netlib", _netlib_peers(setup)
    return infeasible_targets(_collection(setup, "netlib-infeasible", title, Settings(), peers))


def dense(setup: Setup) -> list[Target]:
    return _race(setup, _dense, [(1000, 2000), (2000, 4000)], ["piqp"], _PATIENT, (0.5, 0.5))


def transport(setup: Setup) -> list[Target]:
    return _race(setup, _transport, [(8, 640), (80, 6400)], ["highs"], _PATIENT, (0.7, 1))


def basis_pursuit(setup: Setup) -> list[Target]:
    return _race(setup, _recovery, [(200, 512), (2000, 5120)], ["spgl1"], _RECOVERY, (0.7, 1))


def chebyshev(setup: Setup) -> list[Target]:
    # The short limit stops a peer that could not be the faster one.
    return _race(setup, _chebyshev, [(200, 100), (2000, 1000)], ["piqp", "highs"], Settings())


def sparse(setup: Setup) -> list[Target]:
    case = _sparse(10**6 if setup.small else 10**7)
    comparison = compare([case], ["sigflow", "pdlp"], _ROUGH._replace(threads=setup.threads))
    peak = comparison.runs["sigflow"][case.name].peak_bytes / 1e9
    memory = Target(f"{case.name}: peak memory, GB", peak, at_most=2)
    return [_ratio(comparison, case.name, at_most=1), memory]


def growth(setup: Setup) -> list[Target]:
    """A table, with no target: time and memory when the matrix has ten times the entries."""
    families = [
        (_dense(316, 632), _dense(1000, 2000), _PATIENT),
        (_transport(25, 2048), _transport(80, 6400), _PATIENT),
        (_recovery(632, 1620), _recovery(2000, 5120), _RECOVERY),
        (_chebyshev(632, 316), _chebyshev(2000, 1000), _PATIENT),
        (_sparse(10**5), _sparse(10**6), _ROUGH),
    ]
    rows = []
    for *cases, settings in families:
        small, large = compare(cases, ["sigflow"], settings).runs["sigflow"].values()
        times = _seconds(small), _seconds(large)
        memory = small.added_bytes / 1e6, large.added_bytes / 1e6
        factors = times[1] / times[0], memory[1] / max(memory[0], 1e-3)
        rows.append([cases[1].name, *times, factors[0], *memory, factors[1]])
    header = ["Problem", "A tenth, s", "Whole, s", "Factor", "A tenth, MB", "Whole, MB", "Factor"]
    print_table("Growth of time, and of the memory that a solve adds", header, rows)
    return []


def _dense(rows: int, columns: int) -> Case:
    return Case(f"Dense LP, {rows} × {columns}", generators.dense_lp(rows, columns))


def _transport(sources: int, destinations: int) -> Case:
    problem = generators.transport(sources, destinations)
    return Case(f"Transport, {sources} × {destinations}", problem)


def _recovery(rows: int, columns: int) -> Case:
    problem = generators.basis_pursuit(rows, columns, nonzeros=columns // 32)
    return Case(f"Basis pursuit, {rows} × {columns}", problem, solution=problem.solution)


def _chebyshev(faces: int, dimension: int) -> Case:
    problem = generators.chebyshev_center(faces, dimension)
    return Case(f"Chebyshev centre, {faces} × {dimension}", problem)


def _sparse(nonzeros: int) -> Case:
    problem, optimum = generators.sparse_lp(nonzeros)
    return Case(f"Sparse LP, {nonzeros:,} nonzeros, to 1e-4", problem, objective=optimum)


def _netlib_peers(setup: Setup) -> list[str]:
    return ["highs", "scs", "pdlp"] if setup.every_peer else ["highs"]


def _collection(
    setup: Setup, name: str, title: str, settings: Settings, peers: Sequence[str]
) -> Comparison:
    settings = settings._replace(threads=setup.threads)
    comparison = compare(public_cases(setup.folder, name), ["sigflow", *peers], settings)
    comparison.print_summary(title)
    return comparison


def _race(
    setup: Setup,
    make: Callable[[int, int], Case],
    sizes: Sequence[tuple[int, int]],
    peers: Sequence[str],
    settings: Settings,
    at_most: Sequence[float] = (1, 1),
) -> list[Target]:
    """`at_most` has a target for each size."""
    cases: Iterator[Case] = (make(*size) for size in (sizes[:1] if setup.small else sizes))
    comparison = compare(cases, ["sigflow", *peers], settings._replace(threads=setup.threads))
    return [_ratio(comparison, *each) for each in zip(comparison.cases, at_most, strict=False)]


def _ratio(comparison: Comparison, case: str, at_most: float) -> Target:
    """Our time over the fastest peer's. A peer that fails is given the time that it took."""
    runs = {solver: runs[case] for solver, runs in comparison.runs.items()}
    limit = comparison.settings.seconds
    solved = [peer for peer in list(runs)[1:] if runs[peer].verdict is Verdict.SOLVED]
    best = min(solved, key=lambda peer: runs[peer].seconds, default=list(runs)[1])
    theirs = limit if math.isnan(runs[best].seconds) else runs[best].seconds
    note = "; ".join(f"{solver} {_describe(run)}" for solver, run in runs.items())
    return Target(
        f"{case}: time over {best}'s", _seconds(runs["sigflow"]) / theirs, at_most, note=note
    )


def _seconds(run: Run) -> float:
    return run.seconds if run.verdict is Verdict.SOLVED else math.nan


def _describe(run: Run) -> str:
    if run.verdict is not Verdict.SOLVED:
        return str(run)
    return f"{cell(run.seconds)} s, peak {cell(run.peak_bytes / 1e6)} MB"
