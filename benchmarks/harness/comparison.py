"""Solvers against cases: running them in turn, and the tables and profile of what they did."""

import contextlib
import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.harness.child import Child, Measurement
from benchmarks.harness.rule import (
    Answer,
    Case,
    Settings,
    Verdict,
    judge,
    objective_at,
    shifted_mean,
)
from benchmarks.harness.solvers import SOLVERS, Contender
from benchmarks.tables import cell, print_table


class Run(NamedTuple):
    verdict: Verdict
    status: str
    seconds: float
    iterations: int
    peak_bytes: float
    added_bytes: float

    def __str__(self) -> str:
        if self.verdict is Verdict.SOLVED:
            return f"{cell(self.seconds)} ({self.iterations})"
        return f"**false: {self.status}**" if self.verdict is Verdict.FALSE_CLAIM else self.status


@dataclass(frozen=True)
class Comparison:
    """`runs[solver][case]` is what a solver did on a case."""

    settings: Settings
    runs: dict[str, dict[str, Run]]

    @property
    def cases(self) -> list[str]:
        return list(next(iter(self.runs.values())))

    def count(self, solver: str, verdict: Verdict = Verdict.SOLVED) -> int:
        return sum(run.verdict is verdict for run in self.runs[solver].values())

    def times(self, solver: str) -> list[float]:
        """The seconds for each case. An unsolved one counts as the time limit."""
        return [
            run.seconds if run.verdict is Verdict.SOLVED else self.settings.seconds
            for run in self.runs.get(solver, {}).values()
        ]

    def mean_time(self, solver: str) -> float:
        """It is NaN for a solver that was not run."""
        return shifted_mean(self.times(solver))

    def print_cases(self, title: str) -> None:
        rows = [[case, *(runs[case] for runs in self.runs.values())] for case in self.cases]
        print_table(f"{title}: seconds (iterations)", ["Problem", *self.runs], rows)

    def print_summary(self, title: str) -> None:
        header = ["Solver", f"Solved of {len(self.cases)}", "False claims", "Mean time, s"]
        rows = [
            [
                solver,
                self.count(solver),
                self.count(solver, Verdict.FALSE_CLAIM),
                self.mean_time(solver),
                _largest(run.peak_bytes for run in runs.values()) / 1e6,
                _largest(run.added_bytes for run in runs.values()) / 1e6,
            ]
            for solver, runs in self.runs.items()
        ]
        title = f"{title}, tol {self.settings.tol:g}, {self.settings.threads} thread(s)"
        print_table(title, [*header, "Peak memory, MB", "Most added by a solve, MB"], rows)

    def draw_profile(self, title: str, path: Path) -> None:
        """Dolan and Moré's profile: the share of cases solved within a factor of the fastest."""
        from matplotlib.figure import Figure

        times = np.array(
            [
                [run.seconds if run.verdict is Verdict.SOLVED else np.inf for run in runs.values()]
                for runs in self.runs.values()
            ]
        )
        ratios = np.sort(times / np.minimum(times.min(axis=0), self.settings.seconds))
        end = 2 * ratios[np.isfinite(ratios)].max(initial=1.0)
        figure = Figure(figsize=(5.6, 3.5), layout="constrained")
        axes = figure.subplots()
        for solver, sorted_ratios in zip(self.runs, ratios, strict=True):
            factors = np.concatenate([[1.0], sorted_ratios[np.isfinite(sorted_ratios)], [end]])
            shares = sorted_ratios.searchsorted(factors, side="right") / len(sorted_ratios)
            axes.step(factors, shares, where="post", label=solver)
        axes.set(title=title, xscale="log", xlim=(1, end), ylim=(0, 1.02))
        axes.set(xlabel="time, as a multiple of the fastest solver's", ylabel="share solved")
        axes.grid(alpha=0.3)
        axes.legend(loc="lower right")
        path.parent.mkdir(parents=True, exist_ok=True)
        figure.savefig(path, dpi=130)


def compare(
    cases: Iterable[Case],
    solvers: Sequence[str | Contender],
    settings: Settings = Settings(),  # noqa: B008 (it is immutable)
    rule: Callable[[Case, Answer, Settings], Verdict] = judge,
) -> Comparison:
    """Give each case to each solver in turn, reporting progress on standard error."""
    contenders = [SOLVERS[each.lower()] if isinstance(each, str) else each for each in solvers]
    runs: dict[str, dict[str, Run]] = {each.name: {} for each in contenders}
    with contextlib.ExitStack() as stack:
        children = {
            name: stack.enter_context(contextlib.closing(Child(prepare, settings)))
            for name, prepare in contenders
        }
        for case in cases:
            found = {name: child.measure(case.problem) for name, child in children.items()}
            known = _with_reference(case, found, settings) if rule is judge else case
            for name, (answer, seconds, *memory) in found.items():
                verdict = rule(known, answer, settings)
                if verdict is Verdict.SOLVED and seconds > settings.seconds:
                    verdict, answer = Verdict.UNSOLVED, answer._replace(status="late")
                runs[name][case.name] = Run(
                    verdict, answer.status, seconds, answer.iterations, *memory
                )
            outcomes = ", ".join(f"{name} {runs[name][case.name]}" for name in runs)
            print(f"{case.name}: {outcomes}", file=sys.stderr, flush=True)
    return Comparison(settings, runs)


def _with_reference(case: Case, found: dict[str, Measurement], settings: Settings) -> Case:
    if case.status != "optimal" or case.objective is not None or case.solution is not None:
        return case
    for name, (answer, *_) in found.items():
        if not name.startswith("sigflow") and judge(case, answer, settings) is Verdict.SOLVED:
            return case._replace(objective=objective_at(case.problem, np.asarray(answer.x)))
    print(f"{case.name}: no peer confirms the objective", file=sys.stderr)
    return case


def _largest(values: Iterable[float]) -> float:
    return max((value for value in values if not math.isnan(value)), default=math.nan)
