"""Many small problems with planted answers, put to sigflow, HiGHS and Clarabel."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import sigflow as sf
from benchmarks.campaign import conic, polyhedral
from benchmarks.campaign.transformed import CHANGES, transformed
from benchmarks.harness import SOLVERS, Case, Contender, Settings, Verdict, sigflow
from benchmarks.harness.rule import judge, objective_at

KINDS = ("LP", "QP", "SOCP")
# From each of these seeds on, the problems are of other kinds.
NONSYMMETRIC_SEED, NONSYMMETRIC_KINDS = 2_100_000, ("exponential", "power", "mixed cones")
REDUCIBLE_SEED, REDUCIBLE_KINDS = 4_200_000, ("reducible LP", "reducible QP", "reducible LP")
FAMILIES = (
    "plain",
    "degenerate",
    "rank-deficient",
    "badly scaled",
    "barely feasible",
    "barely infeasible",
    "unbounded",
)
MAX_ITERATIONS = 20_000  # a limit on time would make the outcome depend on the machine


class Trial(NamedTuple):
    seed: int
    kind: str
    family: str
    solver: str
    verdict: Verdict
    story: str


def planted(seed: int) -> tuple[str, str, Case]:
    """The kind, the family and the problem that a seed stands for."""
    kinds = KINDS if seed < NONSYMMETRIC_SEED else NONSYMMETRIC_KINDS
    kinds = kinds if seed < REDUCIBLE_SEED else REDUCIBLE_KINDS
    kind, family = kinds[seed % len(KINDS)], FAMILIES[seed // len(KINDS) % len(FAMILIES)]
    random = np.random.default_rng(seed)
    if kind in conic.DRAWS:
        return kind, family, conic.case(kind, family, random)
    return (
        kind,
        family,
        polyhedral.case(family, random, "QP" in kind, reducible=kind in REDUCIBLE_KINDS),
    )


def change_for(seed: int) -> str:
    """The change that a seed's copy has: none if its problem is badly scaled already."""
    rounds, place = divmod(seed // len(KINDS), len(FAMILIES))
    return "" if FAMILIES[place] == "badly scaled" else CHANGES[rounds % len(CHANGES)]


def trials(
    seed: int, method: str = "auto", max_iterations: int = MAX_ITERATIONS, change: str = ""
) -> Iterator[Trial]:
    """Each solver's verdict on one problem. The peers also vouch for what was planted.

    With one of `CHANGES` they solve a transformed copy, and are judged on the problem itself.
    """
    kind, family, case = planted(seed)
    copy = transformed(case.problem, change, np.random.default_rng([seed, 1])) if change else None
    settings = Settings(seconds=600.0)
    is_conic = isinstance(case.problem, sf.ConeProgram)
    peers = [Contender("Clarabel", conic.clarabel)] if is_conic else [SOLVERS["clarabel"]]
    peers += [SOLVERS["highs"]] if "LP" in kind else []
    for name, prepare in [sigflow(method=method, max_iterations=max_iterations), *peers]:
        answer = prepare((copy or case).problem, settings)()
        if copy and answer.status == "optimal":
            answer = answer._replace(x=copy.restored(answer.x))
        verdict = (conic.judge if is_conic else judge)(case, answer, settings)
        story = f"{answer.status} after {answer.iterations} iterations, but is {case.status}"
        if answer.status == case.status == "optimal":
            story = f"{objective_at(case.problem, np.asarray(answer.x)):.9g} for {case.objective}"
        yield Trial(seed, kind, f"{change} changed" if change else family, name, verdict, story)
