"""Solving again after every cost, or every bound, has moved by up to 1%."""

import math
import time
from typing import Any

import numpy as np

import sigflow as sf
from benchmarks import generators
from benchmarks.harness.rule import Answer, Case, Settings, Verdict, judge, public_cases
from benchmarks.performance.races import Setup
from benchmarks.tables import Target, best_time

_CHANGES: dict[str, list[tuple[str, ...]]] = {
    "costs": [("c",)],
    "bounds": [("lower", "upper"), ("row_lower", "row_upper")],
}


def resolve(setup: Setup) -> list[Target]:
    families = {
        "Netlib": [case.problem for case in public_cases(setup.folder, "netlib")],
        "the papers' LPs": [
            generators.dense_lp(*((316, 632) if setup.small else (1000, 2000))),
            generators.transport(),
            generators.chebyshev_center(),
        ],
    }
    targets = []
    for family, problems in families.items():
        for change in _CHANGES:
            found = (_ratios(problem, change, setup.threads) for problem in problems)
            ratios, over_cold = np.array([each for each in found if each] or [(math.nan,) * 2]).T
            work = f"Solving {family} again, with {change} moved 1%:"
            note = (
                f"geometric mean of the {len(ratios)} that stay solvable; "
                f"median {np.median(ratios):.2g}, worst {ratios.max():.2g}"
            )
            mean = float(np.exp(np.log(ratios).mean()))
            targets.append(Target(f"{work} time over the first's", mean, 0.25, note=note))
            targets.append(Target(f"{work} worst time over a cold one's", over_cold.max(), 1))
    return targets


def _ratios(problem: Any, change: str, threads: int) -> tuple[float, float] | None:
    """The time of the second solve, over the first's and over that of a solve from cold.

    None if either problem has no optimum that a fresh solve finds. A wrong answer is NaN.
    """
    random = np.random.default_rng(0)
    changes: dict[str, Any] = {}
    for names in _CHANGES[change]:
        factors = random.uniform(0.99, 1.01, len(getattr(problem, names[0])))
        changes |= {name: factors * getattr(problem, name) for name in names}
    changed, settings = problem.replace(**changes), Settings()
    options: dict[str, Any] = {"workers": threads, "time_limit": settings.seconds}
    fresh = sf.solve(changed, **options)
    if fresh.status != "optimal":
        return None
    firsts: list[float] = []
    agains: list[float] = []
    colds = [fresh.seconds]
    while len(firsts) < 2 or (len(firsts) < 3 and sum(firsts) < 0.3):  # the first may compile
        started = time.perf_counter()
        solver = sf.Solver(problem, **options)
        if solver.solve().status != "optimal":
            return None
        middle = time.perf_counter()
        solver.update(**changes)
        again = solver.solve()
        agains.append(time.perf_counter() - middle)
        firsts.append(middle - started)
        if firsts[-1] < 0.3:
            colds.append(best_time(lambda: sf.solve(changed, **options), repeats=1))
    known = Case("", changed, objective=fresh.objective)
    is_wrong = judge(known, Answer(again.status, again.x), settings) is Verdict.FALSE_CLAIM
    best = math.nan if is_wrong else min(agains)
    return best / min(firsts), best / min(colds)
