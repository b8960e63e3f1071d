import functools
import os
import time

import numpy as np
import pytest

import sigflow as sf
from benchmarks import generators
from benchmarks.harness import SOLVERS, Answer, Case, Contender, Settings, Verdict, compare
from benchmarks.harness.copies import COPIES
from benchmarks.harness.rule import judge, shifted_mean
from benchmarks.tables import Target, print_targets
from tests.support.data import ROOT

LP = sf.LinearProgram([1, 0], [[0, 1]], row_upper=9, lower=[2, 0], offset=1)
KNOWN = Case("small", LP, objective=3.0)


@pytest.mark.parametrize(
    ("answer", "verdict"),
    [
        (Answer("optimal", [2.0003, 9.00009]), Verdict.SOLVED),
        (Answer("optimal", [2.0005, 0]), Verdict.FALSE_CLAIM),
        (Answer("optimal", [2, 9.0002]), Verdict.FALSE_CLAIM),
        (Answer("optimal", [2, -0.0002]), Verdict.FALSE_CLAIM),
        (Answer("optimal", [2, np.nan]), Verdict.FALSE_CLAIM),
        (Answer("infeasible"), Verdict.FALSE_CLAIM),
        (Answer("time_limit", [2, 0]), Verdict.UNSOLVED),
    ],
)
def test_the_rule(answer, verdict):
    assert judge(KNOWN, answer, Settings()) is verdict


def test_the_mean_is_geometric_and_shifted():
    assert shifted_mean([0.0, 9.9]) == pytest.approx(0.9)


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_copy_keeps_the_optimal_value(copy, solver):
    lp, optimum = generators.sparse_lp(400)
    planted = Case("planted", lp, objective=optimum)
    for case in (planted, Case("bakery", sf.read(ROOT / "demos" / "bakery.mps"), objective=790)):
        altered = case._replace(problem=COPIES[copy](case.problem))
        answer = SOLVERS[solver].prepare(altered.problem, Settings(tol=1e-8))()
        assert judge(altered, answer, Settings()) is Verdict.SOLVED


def test_a_solver_that_hangs_or_dies_costs_only_its_own_case(tmp_path, capsys):
    # Each "problem" is the call to time, which this solver picks out of (problem, settings).
    answer = functools.partial(Answer, "optimal", [2, 0])
    calls = {
        "hangs": functools.partial(time.sleep, 600),
        "answers": answer,
        "dies": functools.partial(os._exit, 1),
    }
    obedient = Contender("obedient", functools.partial(max, key=callable))
    comparison = compare(
        [Case(name, call) for name, call in calls.items()],
        [obedient],
        Settings(seconds=0.5),
        rule=lambda case, answer, settings: judge(KNOWN, answer, settings),
    )
    assert [run.status for run in comparison.runs["obedient"].values()] == [
        "overran",
        "optimal",
        "crashed",
    ]
    assert comparison.count("obedient") == 1
    assert comparison.mean_time("obedient") > shifted_mean([0.5, 0.5, 0])
    comparison.print_cases("Faults")
    assert "| hangs   | overran" in capsys.readouterr().out
    comparison.draw_profile("Faults", tmp_path / "profile.png")
    assert (tmp_path / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_a_figure_that_was_not_measured_misses_its_target(capsys):
    print_targets([Target("fast", 0.5, at_most=1), Target("failed", np.nan, at_most=1)])
    *_, fast, failed = capsys.readouterr().out.splitlines()
    assert "| met" in fast
    assert "missed" in failed
