"""A slice of the campaign against wrong answers: each kind and family, several times."""

import pytest

from benchmarks.campaign import FAMILIES, KINDS, trials
from benchmarks.harness import Verdict

ROUND = len(KINDS) * len(FAMILIES)


@pytest.mark.parametrize("first", range(ROUND))
def test_planted_answers_are_found(first):
    for seed in range(first, 8 * ROUND, ROUND):
        ours = next(trials(seed))
        assert ours.verdict is Verdict.SOLVED, ours
