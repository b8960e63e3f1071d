import numpy as np
import pytest
import scipy.optimize
import scipy.sparse

import sigflow as sf
from benchmarks import generators
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities import Abs, Box, Fixed
from sigflow.operators.tuned.loop import stage as loop
from tests.support.audit import faults

TunedGraph = sf.methods.TunedGraph


def test_each_addition_to_the_loop_saves_iterations():
    lp, counts, switches = generators.transport(6, 40), [], {}
    off = dict.fromkeys(["impedances", "anchor", "finishing", "matching"], False)
    for added in ([], ["impedances", "anchor"], ["finishing"], ["matching"]):
        switches |= dict.fromkeys(added, True)
        result = sf.solve(lp, TunedGraph(**(off | switches)), tol=1e-9)
        assert result.status == "optimal"
        counts.append(result.iterations)
    assert counts == sorted(set(counts), reverse=True)


def test_finishing_is_exact_to_rounding():
    A, b, signal = generators.basis_pursuit(60, 150, 5)
    result = sf.solve(sf.models.basis_pursuit(A, b), TunedGraph(matching=False))
    np.testing.assert_allclose(result.x, signal, atol=1e-12)


@pytest.fixture
def matching_at_once(monkeypatch):
    monkeypatch.setattr(loop, "_PATIENCE", 1e-30)


@pytest.mark.usefixtures("matching_at_once")
@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("nonzeros", [0, 4, 30])
def test_matching_by_branches_agrees_with_highs(store, nonzeros):
    A, b, _ = generators.basis_pursuit(40, 100, nonzeros)
    weight = np.append(0.0, np.linspace(0.5, 2, 99))
    result = sf.solve(sf.AsyncForm(store(A), {"x": Abs(weight)}, {"b": Fixed(b)}))
    split = scipy.optimize.linprog(np.tile(weight, 2), A_eq=np.hstack([A, -A]), b_eq=b)
    assert result.status == "optimal"
    assert result.details["matching_steps"] == result.iterations
    assert result.objective == pytest.approx(split.fun, rel=1e-5, abs=1e-9)


@pytest.mark.parametrize("at_once", [False, True])
def test_inconsistent_measurements_are_infeasible(request, at_once):
    if at_once:
        request.getfixturevalue("matching_at_once")
    form = sf.models.basis_pursuit([[1, 2, 3], [2, 4, 6]], [1, 3])
    assert sf.solve(form).status == "infeasible"


@pytest.mark.parametrize("seed", range(10))
def test_folded_rows_get_their_duals_back(seed):
    rng = np.random.default_rng(seed)
    single = np.eye(4)[rng.integers(4, size=7)] * rng.choice([-2, 0.5, 3], (7, 1))
    A = scipy.sparse.csr_array(np.vstack([single, rng.standard_normal((2, 4))]))
    bounds = {"row_lower": -rng.random(9), "row_upper": rng.random(9), "lower": -0.4, "upper": 1}
    qp = sf.QuadraticProgram(np.diag(rng.random(4)), 3 * rng.standard_normal(4), A, **bounds)
    result = sf.solve(qp)
    assert result.status == "optimal"
    assert faults(qp, result) == []


def test_folded_rows_keep_their_costs():
    outputs = {"z": Box([1, 0], [2, 9], cost=[-5, 1])}
    result = sf.solve(sf.AsyncForm([[2.0, 0], [1, 1]], {"x": Box(0, cost=1)}, outputs))
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-5)
    assert result.objective == pytest.approx(-8, abs=1e-5)


def test_balancing_undoes_wild_units():
    rng = np.random.default_rng(0)
    signs = rng.choice([-1, 1], (80, 80)) * (rng.random((80, 80)) < 0.04)
    A = signs * np.outer(*10.0 ** rng.integers(-6, 7, (2, 80)))
    scales = balancing_scales(as_stored(scipy.sparse.csr_array(A)))
    balanced = np.abs(A * np.outer(scales[80:], scales[:80]))[signs != 0]
    assert balanced.min() > 0.3
    assert balanced.max() < 3
