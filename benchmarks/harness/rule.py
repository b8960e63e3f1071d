"""What counts as solved. The check shares no code with any solver."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from enum import StrEnum
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow._inputs import Array

Measure = Callable[[Any, Array], float]

_FEW, _FAR = 200, 1e5  # variables; the size of x
_SHIFT = 0.1  # seconds; it keeps the smallest problems from ruling the mean


class Settings(NamedTuple):
    """What each solver is asked for, and how near its answer must be, relatively."""

    tol: float = 1e-6
    seconds: float = 10.0
    threads: int = 1
    objective_error: float = 1e-4
    violation: float = 1e-5


class Case(NamedTuple):
    """A problem and what is known of it.

    With a `solution`, x is held to that. With no `objective` either, the first peer that
    says optimal at a feasible point gives the reference.
    """

    name: str
    problem: Any
    status: str = "optimal"
    objective: float | None = None
    solution: Array | None = None


class Answer(NamedTuple):
    """What a solver says. A status other than optimal, infeasible or unbounded claims nothing."""

    status: str
    x: Any = None
    iterations: int = 0


class Verdict(StrEnum):
    SOLVED = "solved"
    UNSOLVED = "unsolved"
    FALSE_CLAIM = "false claim"


def public_cases(folder: Path, collection: str, only: Iterable[str] = ()) -> Iterator[Case]:
    """The files of one collection that `reference.csv` lists, read one at a time."""
    with (folder / "reference.csv").open(newline="") as table:
        rows = list(csv.DictReader(table))
    wanted = {name.lower() for name in only}
    for row in rows:
        home, _, file = row["file"].partition("/")
        name = file.partition(".")[0]
        if home == collection and (not wanted or name.lower() in wanted):
            objective = float(row["objective"]) if row["objective"] else None
            yield Case(name, _read(folder / row["file"]), row["status"], objective)


def _read(path: Path) -> Any:
    if path.suffix != ".npz":
        return sf.read(path, relax=True)
    with np.load(path) as arguments:
        return sf.QuadraticProgram(**arguments)


def is_quadratic(problem: Any) -> bool:
    return getattr(problem, "P", None) is not None


def objective_at(problem: Any, x: Array) -> float:
    quadratic = x @ (problem.P @ x) / 2 if is_quadratic(problem) else 0.0
    if is_quadratic(problem) and len(x) <= _FEW and np.abs(x).max(initial=0) > _FAR:
        # Far along a flat direction the sum cancels, and only exact arithmetic gives its value.
        P, exact = scipy.sparse.coo_array(problem.P), list(map(Fraction, x))
        entries = zip(P.row, P.col, map(Fraction, P.data), strict=True)
        quadratic = float(sum(exact[i] * entry * exact[j] for i, j, entry in entries) / 2)
    return float(quadratic + problem.c @ x + problem.offset)


def violation_at(problem: Any, x: Array) -> float:
    """The worst violation of a bound or a row, over 1 + the largest finite bound."""
    values = np.concatenate([x, problem.A @ x])
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    sizes = np.abs(np.concatenate([lower, upper]))
    worst = np.maximum(lower - values, values - upper).max(initial=0.0)
    return float(worst / (1 + sizes[np.isfinite(sizes)].max(initial=0.0)))


def judge(
    case: Case, answer: Answer, settings: Settings, violation: Measure = violation_at
) -> Verdict:
    if answer.status not in ("optimal", "infeasible", "unbounded"):
        return Verdict.UNSOLVED
    right = answer.status == case.status and (
        answer.status != "optimal" or _is_near(case, np.asarray(answer.x), settings, violation)
    )
    return Verdict.SOLVED if right else Verdict.FALSE_CLAIM


def _is_near(case: Case, x: Array, settings: Settings, violation: Measure) -> bool:
    if case.solution is not None:
        error = np.linalg.norm(x - case.solution) / np.linalg.norm(case.solution)
        return bool(error <= settings.objective_error)
    if not violation(case.problem, x) <= settings.violation:
        return False
    if case.objective is None:
        return True
    miss = abs(objective_at(case.problem, x) - case.objective)
    return miss <= settings.objective_error * (1 + abs(case.objective))


def shifted_mean(seconds: Iterable[float]) -> float:
    """The geometric mean of the times, shifted by 0.1 s."""
    logarithms = [math.log(each + _SHIFT) for each in seconds]
    return math.exp(sum(logarithms) / len(logarithms)) - _SHIFT if logarithms else math.nan
