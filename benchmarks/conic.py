"""SDPLIB and generated second-order cone programs, against SCS."""

import argparse
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks import cone_generators as generated
from benchmarks.campaign.socp import inequality_form, reference, violation
from benchmarks.harness import Answer, Case, Contender, Settings, Verdict, compare
from benchmarks.harness.rule import objective_at, public_cases
from benchmarks.netlib import count_targets, time_targets
from benchmarks.tables import print_targets
from sigflow import ConeProgram
from sigflow.nonlinearities import NonnegativeCone, SecondOrderCone, SemidefiniteCone, ZeroCone

_SMALL_CONES = {
    "planted, 3,000 cones": functools.partial(generated.banded_cones, 3000),
    "planted, 30,000 cones": functools.partial(generated.banded_cones, 30_000),
    "total variation, 64 × 64": functools.partial(generated.total_variation, 64),
    "group lasso, 400 groups": functools.partial(generated.group_lasso, 400),
    "Steiner chain, 5,000 links": functools.partial(generated.steiner_chain, 5000),
}
_ONE_CONE = {
    "planted, 100 equations": functools.partial(generated.one_cone, 100_000),
    "least squares, 200 columns": functools.partial(generated.tall_least_squares, 100_000),
    "portfolio, 20 factors": functools.partial(generated.factor_portfolio, 100_000),
}


def judge(case: Case, answer: Answer, settings: Settings) -> Verdict:
    if answer.status not in ("optimal", "infeasible", "unbounded"):
        return Verdict.UNSOLVED
    is_right = answer.status == case.status
    if is_right and answer.status == "optimal":
        x, objective = np.asarray(answer.x), case.objective
        is_right = violation(case.problem, x) <= settings.violation and (
            objective is None
            or abs(objective_at(case.problem, x) - objective)
            <= settings.objective_error * (1 + abs(objective))
        )
    return Verdict.SOLVED if is_right else Verdict.FALSE_CLAIM


def _scs(problem: ConeProgram, settings: Settings) -> Callable[[], Answer]:
    """SCS wants the cones sorted by kind, and a matrix's lower triangle column by column."""
    import scs

    G, h, cones = inequality_form(problem)
    starts = np.cumsum([0, *(cone.size for cone in cones)])
    kinds = {"z": ZeroCone, "l": NonnegativeCone, "q": SecondOrderCone, "s": SemidefiniteCone}
    rows, sizes = [], dict[str, Any]()
    for key, kind in kinds.items():
        sizes[key] = []
        for start, cone in zip(starts, cones, strict=False):
            if isinstance(cone, kind):
                order = getattr(cone, "order", 0)
                column, row = np.triu_indices(order)
                rows.append(
                    start + (row * (row + 1) // 2 + column if order else np.arange(cone.size))
                )
                sizes[key].append(order or cone.size)
    sizes |= {key: sum(sizes[key]) for key in "zl"}
    chosen = np.concatenate(rows)
    data = {"A": scipy.sparse.csc_matrix(G.tocsr()[chosen]), "b": h[chosen], "c": problem.c}
    limits = {"time_limit_secs": settings.seconds, "max_iters": 10**9, "verbose": False}

    def solve() -> Answer:
        found = scs.SCS(data, sizes, eps_abs=settings.tol, eps_rel=settings.tol, **limits).solve()
        claims = {1: "optimal", -1: "unbounded", -2: "infeasible"}
        status = claims.get(found["info"]["status_val"], "inaccurate")
        return Answer(status, found["x"], found["info"]["iter"])

    return solve


def _generated(makers: dict[str, Any]) -> Iterator[Case]:
    for name, make in makers.items():
        problem, objective = make()
        if objective is None:
            status, objective = reference(problem)
            objective = objective if status == "optimal" else None
        note = ", objective unconfirmed" if objective is None else ""
        yield Case(name + note, problem, "optimal", objective)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("folder", type=Path, help="the public problems, beside their reference.csv")
    add("--sets", nargs="+", choices=("sdplib", "small", "large"), help="all three if not given")
    add("--threads", type=int, default=1)
    add("--time-limit", type=float, default=10.0, metavar="SECONDS")
    arguments = parser.parse_args()
    settings = Settings(seconds=arguments.time_limit, threads=arguments.threads)
    sets = {
        "sdplib": ("SDPLIB", public_cases(arguments.folder, "sdplib")),
        "small": ("Many small cones", _generated(_SMALL_CONES)),
        "large": ("One cone of 100,000 entries", _generated(_ONE_CONE)),
    }
    targets = []
    for title, cases in (sets[name] for name in arguments.sets or sets):
        comparison = compare(cases, ["sigflow", Contender("SCS", _scs)], settings, rule=judge)
        comparison.print_cases(title)
        comparison.print_summary(title)
        targets += count_targets(title, comparison, may_miss=0)
        targets += time_targets(title, comparison, 1.0, "SCS")
    print_targets(targets)


if __name__ == "__main__":
    main()
