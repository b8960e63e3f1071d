"""Linear programs as people have them: large models, duals, and answers wanted at a vertex."""

from typing import Any

import sigflow as sf
from benchmarks.harness import Answer, Comparison, Contender, Settings, compare
from benchmarks.harness.copies import dualised
from benchmarks.harness.rule import public_cases, shifted_mean
from benchmarks.harness.solvers import Solve
from benchmarks.netlib import count_targets
from benchmarks.performance.races import Setup
from benchmarks.tables import Target

_AT_A_VERTEX = "sigflow, at a vertex"


def industrial(setup: Setup) -> list[Target]:
    title, cases = "Industrial LPs", public_cases(setup.folder, "industrial")
    comparison = compare(cases, ["sigflow", "highs", "hipo"], Settings(seconds=20.0))
    comparison.print_cases(title)
    comparison.print_summary(title)
    ours = comparison.times("sigflow")
    theirs = list(map(min, comparison.times("HiGHS"), comparison.times("HiPO")))
    worst, case = _worst(comparison, ours, theirs)
    means = shifted_mean(ours), shifted_mean(theirs)
    rival, note = "the better of HiGHS's simplex and HiPO", "{:.3g} s against {:.3g} s"
    return [
        *count_targets(title, comparison),
        Target(
            f"{title}: mean time over {rival}", means[0] / means[1], 0.6, note=note.format(*means)
        ),
        Target(f"{title}: the worst such ratio", worst, 3, note=case),
    ]


def vertices(setup: Setup) -> list[Target]:
    contenders: list[str | Contender] = ["sigflow", Contender(_AT_A_VERTEX, _at_a_vertex)]
    comparison = compare(public_cases(setup.folder, "netlib"), contenders)
    total, found = len(comparison.cases), comparison.count(_AT_A_VERTEX)
    without, with_vertex = map(comparison.mean_time, comparison.runs)
    worst, case = _worst(comparison, comparison.times(_AT_A_VERTEX), comparison.times("sigflow"))
    note = f"{with_vertex:.3g} s against {without:.3g} s; at worst {worst:.2g} times, on {case}"
    return [
        Target(f"Netlib: vertices of {total}", found, at_least=total),
        Target(
            "Netlib: mean time to a vertex, over that without",
            with_vertex / without,
            1.5,
            note=note,
        ),
    ]


def duals(setup: Setup) -> list[Target]:
    cases = public_cases(setup.folder, "netlib")
    copies = (case._replace(problem=dualised(case.problem)) for case in cases)
    return count_targets("Duals of the Netlib LPs", compare(copies, ["sigflow"]))


def _worst(comparison: Comparison, ours: list[float], theirs: list[float]) -> tuple[float, str]:
    """The largest ratio of the times, and its case."""
    return max((a / b, case) for a, b, case in zip(ours, theirs, comparison.cases, strict=True))


def _at_a_vertex(problem: Any, settings: Settings) -> Solve:
    def solve() -> Answer:
        limits: dict[str, Any] = {"time_limit": settings.seconds, "workers": settings.threads}
        result = sf.solve(problem, tol=settings.tol, vertex=True, **limits)
        is_short = result.status == "optimal" and result.vertex is None
        return Answer("no vertex" if is_short else result.status, result.x, result.iterations)

    return solve
