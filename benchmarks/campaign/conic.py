"""How the cone programs of the campaign are posed and judged."""

import math
from typing import Any

import numpy as np

from benchmarks.campaign import socp
from benchmarks.harness import Answer, Case, Settings, Verdict
from benchmarks.harness.rule import judge as judge_by
from benchmarks.harness.solvers import Solve, clarabel_on

DRAWS = {
    "SOCP": socp.second_order_cones,
    "exponential": socp.exponential_cones,
    "power": socp.power_cones,
    "mixed cones": socp.mixed_cones,
}
_VARIETIES = {
    "plain": ["plain", "quadratic"],
    "barely infeasible": ["barely-infeasible", "infeasible"],
}


def case(cones: str, family: str, random: np.random.Generator) -> Case:
    """Where no optimal value was planted, Clarabel's at its own tight tolerance stands in."""
    kind = str(random.choice(_VARIETIES.get(family, [family.replace(" ", "-")])))
    (problem, objective), status = (
        socp.planted(kind, random, DRAWS[cones]),
        socp.PLANTED_STATUS[kind],
    )
    if status == "optimal" and math.isnan(objective):
        objective = socp.reference(problem)[1]
    return Case(family, problem, status, objective if math.isfinite(objective) else None)


def judge(case: Case, answer: Answer, settings: Settings) -> Verdict:
    return judge_by(case, answer, settings, socp.violation)


def clarabel(problem: Any, settings: Settings) -> Solve:
    return clarabel_on(problem, *socp.clarabel_form(problem), settings)
