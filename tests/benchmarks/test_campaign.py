"""A slice of the campaign against wrong answers: each kind and family, several times."""

import pytest

import sigflow as sf
from benchmarks.campaign import FAMILIES, KINDS, planted, trials
from benchmarks.harness import Verdict

ROUND = len(KINDS) * len(FAMILIES)


@pytest.mark.parametrize("first", range(ROUND))
def test_planted_answers_are_found(first):
    for seed in range(first, 8 * ROUND, ROUND):
        ours = next(trials(seed))
        assert ours.verdict is Verdict.SOLVED, ours


@pytest.mark.parametrize("seed", [4250, 4670, 5531])
def test_dependent_equations_keep_their_multipliers_small(seed):
    *_, case = planted(seed)
    result = sf.solve(case.problem, max_iterations=200)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(case.objective, abs=1e-4)
    assert abs(result.y).max() < 1e4
