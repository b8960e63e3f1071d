import numpy as np
import pytest

import sigflow as sf
from tests.support import data
from tests.support.audit import faults
from tests.support.planted import KINDS, planted

LOOP_ALONE = sf.methods.TunedGraph(matching=False)


def assert_right(known, result):
    assert result.status == known.status
    assert faults(known.problem, result) == []
    if known.status == "optimal":
        assert result.objective == pytest.approx(known.objective, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_status_solution_duals_and_certificates(kind, quadratic):
    for seed in range(12):
        known = planted(kind, seed, quadratic)
        assert_right(known, sf.solve(known.problem, workers=1))


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize(
    "kind", ["plain", "degenerate", "rank-deficient", "infeasible", "unbounded"]
)
def test_the_loop_alone_settles_them_too(kind, quadratic):
    for seed in range(5):
        known = planted(kind, seed, quadratic)
        result = sf.solve(known.problem, LOOP_ALONE, workers=1)
        assert result.details["matching_steps"] == 0
        assert_right(known, result)


@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("kind", ["plain", "infeasible", "unbounded"])
def test_a_factor_beyond_the_limit_goes_matrix_free(kind, quadratic):
    known = planted(kind, 1, quadratic)
    result = sf.solve(known.problem, sf.methods.TunedGraph(factor_limit=0), workers=1)
    assert result.details["block"] == "matrix-free"
    assert_right(known, result)


@pytest.mark.parametrize(
    ("kind", "seed"),
    [
        ("scaled-unbounded", 62),  # a tiny cost on an empty column
        ("scaled-unbounded", 6),  # wild units that Ruiz's scaling leaves
        ("infeasible", 22),  # free columns beside dependent equations
    ],
)
def test_awkward_draws(kind, seed):
    known = planted(kind, seed)
    assert_right(known, sf.solve(known.problem, workers=1))


def test_the_audit_notices_a_spoilt_answer():
    for kind, field in [
        ("plain", "x"),
        ("plain", "y"),
        ("infeasible", "certificate"),
        ("unbounded", "certificate"),
    ]:
        problem = planted(kind, 1).problem
        result = sf.solve(problem, workers=1)
        np.negative(getattr(result, field), out=getattr(result, field))
        assert faults(problem, result)


@pytest.mark.parametrize("known", data.cases("netlib", "netlib-infeasible", "maros-meszaros"))
def test_public_problems(known):
    result = sf.solve(sf.read(known.path), workers=1)
    assert result.status == known.status
    if known.status == "optimal":
        assert result.objective == pytest.approx(known.objective, rel=2e-5, abs=2e-5)
