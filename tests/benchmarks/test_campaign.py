"""A slice of the campaign against wrong answers: each kind and family, several times."""

import pytest

import sigflow as sf
from benchmarks.campaign import (
    FAMILIES,
    KINDS,
    NONSYMMETRIC_SEED,
    REDUCIBLE_SEED,
    change_for,
    planted,
    trials,
)
from benchmarks.campaign.transformed import CHANGES
from benchmarks.harness import Verdict
from sigflow.operators.tuned.presolve import journal
from sigflow.operators.tuned.presolve.reduction import Reduction, presolved

ROUND = len(KINDS) * len(FAMILIES)


@pytest.mark.parametrize(
    "first", [*range(ROUND), *range(NONSYMMETRIC_SEED, NONSYMMETRIC_SEED + ROUND)]
)
def test_planted_answers_are_found(first):
    for seed in range(first, first + 8 * ROUND, ROUND):
        ours = next(trials(seed))
        assert ours.verdict is Verdict.SOLVED, ours


def test_reducible_problems_are_presolved_by_every_rule_and_solved():
    steps = set()
    for seed in range(REDUCIBLE_SEED, REDUCIBLE_SEED + ROUND):
        ours = next(trials(seed))
        assert ours.verdict is Verdict.SOLVED, ours
        if isinstance(step := presolved(planted(seed)[2].problem.async_form(), None), Reduction):
            done = step._way_back.journal
            steps |= set(done.steps[: 5 * done.count : 5].tolist())
    assert steps == {
        journal.FIX,
        journal.LEAN,
        journal.SOLVE,
        journal.PRICE,
        journal.MERGE,
        journal.TWIN,
    }


@pytest.mark.parametrize("seed", [4250, 4670, 5531])
def test_dependent_equations_keep_their_multipliers_small(seed):
    *_, case = planted(seed)
    result = sf.solve(case.problem, max_iterations=200)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.objective, abs=1e-4)
    assert abs(result.y).max() < 1e4


@pytest.mark.parametrize("first", [0, NONSYMMETRIC_SEED])
@pytest.mark.parametrize("change", CHANGES)
def test_copies_in_other_units_get_no_false_claim_and_are_mostly_solved(change, first):
    seeds = [seed for seed in range(first, first + 2 * ROUND) if change_for(seed)]
    found = [next(trials(seed, max_iterations=500, change=change)) for seed in seeds]
    assert [each for each in found if each.verdict is Verdict.FALSE_CLAIM] == []
    # Rounding the moved data can make a problem with no interior infeasible, or hide a narrow miss.
    least = 0.8 if change == "origin" else 0.95
    assert sum(each.verdict is Verdict.SOLVED for each in found) >= least * len(found)


@pytest.mark.parametrize(
    ("seed", "change"), [(99, "origin"), (279, "all units"), (10_360, "all units")]
)
def test_a_point_that_has_run_off_excuses_no_violation(seed, change):
    ours = next(trials(NONSYMMETRIC_SEED + seed, max_iterations=500, change=change))
    assert ours.verdict is not Verdict.FALSE_CLAIM, ours


@pytest.mark.parametrize("seed", [6397, 6823, 7558, 11_651, 18_564])
def test_a_far_origin_excuses_no_point_that_has_run_off(seed):
    assert next(trials(seed, max_iterations=300, change="origin")).verdict != "false claim"


@pytest.mark.parametrize(("seed", "change"), [(3983, "origin"), (5075, "rows")])
def test_barely_feasible_copies_end_well_within_the_rule(seed, change):
    ours = next(trials(NONSYMMETRIC_SEED + seed, max_iterations=500, change=change))
    assert ours.verdict is Verdict.SOLVED, ours
