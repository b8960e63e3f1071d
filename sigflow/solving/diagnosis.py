"""`diagnose`: whether a problem has a solution, and if not, why not and what would help."""

import time
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_number
from sigflow._jit import Vector
from sigflow.checks.choice import check_for
from sigflow.nonlinearities.linear import is_empty
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.result import Result, Status
from sigflow.solving import repair
from sigflow.solving.drift import Drift
from sigflow.solving.methods.base import Method
from sigflow.solving.repair import Program, Repair
from sigflow.solving.solver import solve

_CURVED_ITERATIONS = 20_000  # a run on a problem with no solution and no certificate never ends
_CLOSER = 1e-3  # the share of the tolerance at which a suspect optimum is looked at again
_THIN = 1e-5
_LISTED = 10


class Verdict(StrEnum):
    """The first three rest on a check of the user's own data, and the next three on evidence."""

    SOLVABLE = "solvable"
    STRONGLY_INFEASIBLE = "strongly_infeasible"
    UNBOUNDED = "unbounded"
    WEAKLY_INFEASIBLE = "weakly_infeasible"
    NO_DUAL_SOLUTION = "no_dual_solution"
    UNATTAINED = "unattained"
    UNDECIDED = "undecided"


_MEANINGS = {
    Verdict.SOLVABLE: "There is a solution, and a dual solution that proves it.",
    Verdict.STRONGLY_INFEASIBLE: "No point satisfies all the constraints.",
    Verdict.UNBOUNDED: "From a feasible point the objective improves without end along a ray.",
    Verdict.WEAKLY_INFEASIBLE: "No point seems feasible, but distant ones miss by ever less.",
    Verdict.NO_DUAL_SOLUTION: "There seems to be a solution, but no dual solution.",
    Verdict.UNATTAINED: "There are feasible points, but none seems to be the best.",
    Verdict.UNDECIDED: "A limit was met first; raise max_iterations or time_limit.",
}


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """What `diagnose` found. Print it for a report.

    Attributes:
        verdict: "solvable", "strongly_infeasible" or "unbounded", which are proved;
            "weakly_infeasible", "no_dual_solution" or "unattained", which are not; or "undecided".
        problem: What was diagnosed.
        result: The solve that the verdict rests on.
        certificate: The separating hyperplane, as multipliers of the rows, or the improving ray.
        remark: The evidence for a verdict that is not proved, or a caveat.
    """

    verdict: Verdict
    problem: Program = field(repr=False)
    result: Result
    certificate: Vector | None = field(default=None, repr=False)
    remark: str = ""
    _repair: Repair | None = field(default=None, repr=False)

    @property
    def proved(self) -> bool:
        """Whether the verdict is a checked fact, rather than evidence."""
        return self.verdict in (Verdict.SOLVABLE, Verdict.STRONGLY_INFEASIBLE, Verdict.UNBOUNDED)

    @property
    def explanation(self) -> str:
        is_evidence = not self.proved and self.verdict is not Verdict.UNDECIDED
        remark = f"This is evidence, not proof: {self.remark}." if is_evidence else self.remark
        return f"{_MEANINGS[self.verdict]} {remark}".strip()

    @property
    def shift(self) -> Vector | None:
        """If strongly infeasible, the change of least 2-norm to the right sides that mends it."""
        return None if self._repair is None else self._repair.shift

    @property
    def changes(self) -> dict[str | int, float]:
        """The entries of `shift` that matter, largest first, by each row's name or index."""
        if self.shift is None:
            return {}
        names: Any = self.problem.row_names
        if names is None or len(set(names)) < len(names):
            names = range(len(self.shift))
        rows = repair.noticeable(self.problem, self.shift)
        return {names[row]: float(self.shift[row]) for row in rows}

    def repaired(self, margin: float = repair.MARGIN) -> Program:
        """The problem with `shift` made, and each row eased by margin · (1 + |right side|) too."""
        if self._repair is None:
            raise InputError(f"no change to the right sides is suggested. {self.explanation}")
        return repair.repaired(self.problem, self._repair, as_number("margin", margin, at_least=0))

    def __str__(self) -> str:
        lines = [f"{self.verdict}: {self.explanation}"]
        if changes := list(self.changes.items()):
            lines.append("The smallest change to the right sides that restores feasibility:")
            lines += [f"  {row!r}: {change:+.6g}" for row, change in changes[:_LISTED]]
        if len(changes) > _LISTED:
            lines.append(f"  and {len(changes) - _LISTED} smaller changes")
        return "\n".join(lines)


def diagnose(
    problem: Program,
    method: str | Method = "auto",
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    workers: int | None = None,
    seed: int = 0,
    progress: bool = False,
    cluster: Any = None,
) -> Diagnosis:
    """Say whether a linear, quadratic or cone program has a solution, and if not, why not.

    The arguments are those of `solve`. A diagnosis takes several solves: `time_limit` covers them
    all, and `max_iterations` each, with 20,000 as the default for cone programs.

    >>> import sigflow as sf
    >>> plan = sf.LinearProgram([1], [[1], [1]], row_lower=[5, None], row_upper=[None, 3])
    >>> diagnosis = sf.diagnose(plan)
    >>> print(diagnosis.verdict, diagnosis.shift.round(3))
    strongly_infeasible [-1.  1.]
    """
    if not isinstance(problem, PolyhedralProgram | ConeProgram):
        raise InputError(
            f"diagnose takes a linear, quadratic or cone program, not {type(problem).__name__}"
        )
    is_curved = isinstance(problem, ConeProgram) and not all(
        cone.separable for cone in problem.cones + problem.row_cones
    )
    if max_iterations is None and is_curved:
        max_iterations = _CURVED_ITERATIONS
    shared = {"max_iterations": max_iterations, "workers": workers, "seed": seed}
    runs = _Runs(time_limit, method=method, tol=tol, progress=progress, cluster=cluster, **shared)
    drift = Drift("optimal")
    result = runs.solve(problem, callback=drift if is_curved else None)
    if _is_clearly_infeasible(problem, result, is_curved):
        return _strongly_infeasible(problem, result, runs)
    if result.status is Status.UNBOUNDED:
        return Diagnosis(Verdict.UNBOUNDED, problem, result, result.certificate)
    if result.status is Status.OPTIMAL and _drifts(drift):
        drift = Drift("optimal")
        runs.solve(problem, callback=drift, tol=_CLOSER * tol)
    if result.status is Status.OPTIMAL and not _drifts(drift):
        return Diagnosis(Verdict.SOLVABLE, problem, result)
    if not is_curved:  # a polyhedron has none of the weaker faults
        return Diagnosis(Verdict.UNDECIDED, problem, result)
    return _weigh_evidence(problem, result, drift, runs)


class _Runs:
    """Solves with one set of options, under one clock."""

    def __init__(self, time_limit: float | None, **options: Any) -> None:
        unlimited = time_limit is None or time_limit == np.inf
        seconds = np.inf if unlimited else as_number("time_limit", time_limit, at_least=0)
        self._options, self._deadline = options, time.perf_counter() + seconds

    def solve(self, problem: Program, **changes: Any) -> Result:
        left = max(self._deadline - time.perf_counter(), 0.0)
        return solve(problem, time_limit=left, **(self._options | changes))


def _is_clearly_infeasible(problem: Any, result: Result, is_curved: bool) -> bool:
    """A weakly infeasible problem has thin proofs too, which hold to within rounding."""
    if result.status is not Status.INFEASIBLE or result.certificate is None:
        return False
    y = result.certificate
    return not is_curved or bool(problem.b @ y > _THIN * np.abs(problem.b).max() * np.abs(y).max())


def _drifts(drift: Drift) -> bool:
    return bool(drift.evidence("x") or drift.evidence("y"))


def _weigh_evidence(problem: Program, result: Result, drift: Drift, runs: _Runs) -> Diagnosis:
    """Tell the faults of the constraints from those of the objective, by a run with no cost."""
    approach = Drift("feasible")
    search = runs.solve(problem.without_objective(), callback=approach)
    evidence = approach.evidence("x")
    if evidence and not _is_clearly_infeasible(problem, search, True):
        return Diagnosis(Verdict.WEAKLY_INFEASIBLE, problem, result, remark=evidence)
    for run in (search, result):
        if run.status is Status.INFEASIBLE:
            return _strongly_infeasible(problem, run, runs)
    if search.status is Status.OPTIMAL:
        if evidence := drift.evidence("x"):
            return Diagnosis(Verdict.UNATTAINED, problem, result, remark=evidence)
        if evidence := drift.evidence("y"):
            return Diagnosis(Verdict.NO_DUAL_SOLUTION, problem, result, remark=evidence)
    return Diagnosis(Verdict.UNDECIDED, problem, result)


def _strongly_infeasible(problem: Program, result: Result, runs: _Runs) -> Diagnosis:
    verdict = Verdict.STRONGLY_INFEASIBLE
    if crossed := _crossed_bounds(problem):
        return Diagnosis(verdict, problem, result, result.certificate, crossed)
    mend = repair.smallest_repair(problem, lambda each: runs.solve(each, method="auto"))
    widest = check_for(problem).infeasibility_certificate(mend.normal)
    caveat = "" if mend.is_smallest else "A limit was met, so a smaller change may also do."
    certificate = result.certificate if widest is None else widest
    return Diagnosis(verdict, problem, result, certificate, caveat, mend)


def _crossed_bounds(problem: Program) -> str:
    if isinstance(problem, PolyhedralProgram):
        for kind, names, crossed in (
            ("column", problem.column_names, is_empty(problem.lower, problem.upper)),
            ("row", problem.row_names, is_empty(problem.row_lower, problem.row_upper)),
        ):
            if crossed.any():
                index = int(np.argmax(crossed))
                name = index if names is None else names[index]
                return f"No number lies between the bounds of {kind} {name!r}."
    return ""
