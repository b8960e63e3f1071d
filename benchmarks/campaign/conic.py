"""How the cone programs of the campaign are posed and judged."""

import math
from typing import Any

import numpy as np

from benchmarks.campaign import socp
from benchmarks.harness import Answer, Case, Settings, Verdict
from benchmarks.harness.rule import judge as judge_by
from benchmarks.harness.solvers import Solve, clarabel_on
from sigflow._inputs import Array
from sigflow.nonlinearities import NonnegativeCone, SecondOrderCone, ZeroCone

_VARIETIES = {
    "plain": ["plain", "quadratic"],
    "barely infeasible": ["barely-infeasible", "infeasible"],
}


def case(family: str, random: np.random.Generator) -> Case:
    """Where no optimal value was planted, Clarabel's at its own tight tolerance stands in."""
    kind = str(random.choice(_VARIETIES.get(family, [family.replace(" ", "-")])))
    (problem, objective), status = socp.planted(kind, random), socp.PLANTED_STATUS[kind]
    if status == "optimal" and math.isnan(objective):
        objective = socp.reference(problem)[1]
    return Case(family, problem, status, objective if math.isfinite(objective) else None)


def judge(case: Case, answer: Answer, settings: Settings) -> Verdict:
    return judge_by(case, answer, settings, _violation_at)


def _violation_at(problem: Any, x: Array) -> float:
    G, h, cones = socp.inequality_form(problem)
    slacks = np.split(h - G @ x, np.cumsum([cone.size for cone in cones])[:-1])
    worst = max(
        np.linalg.norm(slack[1:]) - slack[0]
        if isinstance(cone, SecondOrderCone)
        else np.max(np.abs(slack) if isinstance(cone, ZeroCone) else -slack)
        for cone, slack in zip(cones, slacks, strict=True)
    )
    return float(worst / (1 + np.abs(h).max()))


def clarabel(problem: Any, settings: Settings) -> Solve:
    from clarabel import NonnegativeConeT, SecondOrderConeT, ZeroConeT

    theirs: dict[type, Any] = {
        ZeroCone: ZeroConeT,
        NonnegativeCone: NonnegativeConeT,
        SecondOrderCone: SecondOrderConeT,
    }
    G, h, cones = socp.inequality_form(problem)
    return clarabel_on(problem, G, h, [theirs[type(cone)](cone.size) for cone in cones], settings)
