"""Public cone programs, against Clarabel and CSDP."""

import math

from benchmarks.campaign.socp import clarabel_form
from benchmarks.conic import judge
from benchmarks.harness import Comparison, Contender, Settings, Verdict, compare
from benchmarks.harness.csdp import CSDP
from benchmarks.harness.rule import public_cases, shifted_mean
from benchmarks.harness.solvers import Solve, clarabel_on
from benchmarks.netlib import count_targets, time_targets
from benchmarks.performance.races import Setup
from benchmarks.tables import Target
from sigflow import ConeProgram

_SETTINGS = Settings(seconds=20.0)


def _clarabel(problem: ConeProgram, settings: Settings) -> Solve:
    return clarabel_on(problem, *clarabel_form(problem), settings)


CLARABEL = Contender("Clarabel", _clarabel)


def cblib_socp(setup: Setup) -> list[Target]:
    cases = public_cases(setup.folder, "cblib-socp")
    comparison = compare(cases, ["sigflow", CLARABEL], _SETTINGS, rule=judge)
    return _targets("CBLIB SOCPs", comparison, mean=0.5, worst=3)


def cblib_exp(setup: Setup) -> list[Target]:
    cases = public_cases(setup.folder, "cblib-exp")
    comparison = compare(cases, ["sigflow", CLARABEL], _SETTINGS, rule=judge)
    return _targets("CBLIB exponential and power cones", comparison, mean=1, worst=None)


def sdplib_hard(setup: Setup) -> list[Target]:
    """An ill-posed problem has no answer to race to. It is to end long before the limit."""
    cases = list(public_cases(setup.folder, "sdplib-hard"))
    posed = [case for case in cases if case.status != "ill-posed"]
    ill_posed = [case for case in cases if case.status == "ill-posed"]
    comparison = compare(posed, ["sigflow", CSDP], _SETTINGS, rule=judge)
    stalls = compare(ill_posed, ["sigflow"], _SETTINGS, rule=judge).runs["sigflow"]
    return _targets("Hard SDPLIB", comparison, mean=0.6, worst=2) + [
        Target(f"{name}, ill-posed: seconds to end", run.seconds, at_most=2, note=run.status)
        for name, run in stalls.items()
    ]


def _targets(title: str, comparison: Comparison, mean: float, worst: float | None) -> list[Target]:
    """A peer's failures raise its mean, so the mean without them is given beside it."""
    comparison.print_cases(title)
    comparison.print_summary(title)
    (_, ours), (peer, theirs) = comparison.runs.items()
    times = {
        case: (
            ours[case].seconds if ours[case].verdict is Verdict.SOLVED else math.inf,
            run.seconds,
        )
        for case, run in theirs.items()
        if run.verdict is Verdict.SOLVED
    }
    ratio, slowest = max(((a / b, case) for case, (a, b) in times.items()), default=(math.nan, ""))
    means = [shifted_mean(pair[side] for pair in times.values()) for side in (0, 1)]
    (overall,) = time_targets(title, comparison, mean, peer)
    note = f"{overall.note}; {means[0] / means[1]:.2g} on the {len(times)} that {peer} solved"
    targets = [*count_targets(title, comparison), overall._replace(note=note)]
    if worst is not None:
        targets.append(Target(f"{title}: largest time over {peer}'s", ratio, worst, note=slowest))
    return targets
