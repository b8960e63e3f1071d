"""Small quadratic programs from cold, where the fixed cost of a solve is most of it."""

import functools
import math
import statistics
from typing import Any

import numpy as np

import sigflow as sf
from benchmarks.harness import Answer, Case, Comparison, Contender, Settings, Verdict, compare
from benchmarks.harness.rule import public_cases
from benchmarks.harness.solvers import Solve
from benchmarks.performance.races import Setup
from benchmarks.tables import Target

_ARGUMENTS = ("P", "c", "A", "row_lower", "row_upper", "lower", "upper", "offset")


def robotics(setup: Setup) -> list[Target]:
    ours = Contender("sigflow", _made_and_solved)
    comparison = compare(public_cases(setup.folder, "robotics"), [ours, "piqp"])
    return _targets("Robotics QPs, making the problem included", comparison)


def maros_meszaros(setup: Setup) -> list[Target]:
    comparison = compare(public_cases(setup.folder, "maros-meszaros"), ["sigflow", "piqp"])
    tall = compare([Case("tall", _under_dense_rows(20, 1000))], ["sigflow", "piqp"])
    work = "20 variables under 1,000 dense rows: time over PIQP's"
    return [*_targets("Maros–Mészáros", comparison), Target(work, _ratios(tall)[0], 1)]


def _made_and_solved(problem: Any, settings: Settings) -> Solve:
    make = functools.partial(sf.QuadraticProgram, **{a: getattr(problem, a) for a in _ARGUMENTS})

    def solve() -> Answer:
        result = sf.solve(make(), tol=settings.tol, time_limit=settings.seconds, workers=1)
        return Answer(result.status, result.x, result.iterations)

    return solve


def _under_dense_rows(variables: int, rows: int) -> sf.QuadraticProgram:
    """The nearest point of a random polytope to a point outside it."""
    random = np.random.default_rng(0)
    A, c = random.standard_normal((rows, variables)), random.standard_normal(variables)
    return sf.QuadraticProgram(np.eye(variables), c, A, row_upper=random.uniform(1, 2, rows))


def _ratios(comparison: Comparison) -> list[float]:
    """A solver that fails is counted at the time limit."""
    limit = comparison.settings.seconds
    ours, theirs = (
        [run.seconds if run.verdict is Verdict.SOLVED else limit for run in runs.values()]
        for runs in comparison.runs.values()
    )
    return [one / other for one, other in zip(ours, theirs, strict=True)] or [math.nan]


def _targets(title: str, comparison: Comparison) -> list[Target]:
    comparison.print_summary(title)
    ratios = _ratios(comparison)
    times = (
        f"{name} {1e3 * statistics.median(run.seconds for run in runs.values()):.3g} ms"
        for name, runs in comparison.runs.items()
    )
    note = f"from {min(ratios):.2g} to {max(ratios):.2g}; median times: {', '.join(times)}"
    return [
        Target(f"{title}: solved", comparison.count("sigflow"), at_least=len(ratios)),
        Target(f"{title}: median time over PIQP's", statistics.median(ratios), 1, note=note),
    ]
