"""What compiled code relies on in a program's check."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.csgraph

import sigflow as sf
from benchmarks.campaign import planted
from sigflow._jit import kernel
from sigflow.checks.choice import check_for
from sigflow.checks.units import units_of
from sigflow.linalg.maps import as_stored


@kernel
def judged(check, x, y):
    return check.measure(x, y), check.may_prove_infeasibility(y), check.may_be_a_ray(x)


@pytest.mark.parametrize("seed", range(3))
def test_an_updated_check_measures_as_a_new_one_does(seed):
    problem = planted(seed)[2].problem
    check, result = check_for(problem), sf.solve(problem)
    x, y = result.x, problem.sense * result.y
    assert judged(check, x, y)[0] <= 1e-6
    changed = problem.replace(c=1e-3 * problem.c[::-1], offset=2)
    assert check.update(changed)
    fresh = check_for(changed).assess(x, y)
    assert judged(check, x, y)[0] == fresh.residuals.worst > 1e-3
    np.testing.assert_equal(check.assessment(), fresh)
    assert not check.update(changed.replace(A=2 * problem.A))
    assert judged(check, np.nan * x, y)[0] == np.inf


@pytest.mark.parametrize("seed", [*range(15, 21), *range(36, 42)])
def test_the_screens_pass_proofs_and_stop_most_else(seed):
    problem = planted(seed)[2].problem
    check, result = check_for(problem), sf.solve(problem)
    screen = check.may_be_a_ray if result.status == "unbounded" else check.may_prove_infeasibility
    assert screen(result.certificate)
    guesses = np.random.default_rng(0).standard_normal((20, len(result.certificate)))
    assert sum(map(screen, guesses)) <= 5


@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("density", [0.02, 0.05, 0.5])
def test_components_are_those_of_the_matrix_as_a_graph(store, density):
    A = 1.0 * (np.random.default_rng(0).random((30, 40)) < density)
    graph = np.block([[np.zeros((40, 40)), A.T], [A, np.zeros((30, 30))]])
    labels = scipy.sparse.csgraph.connected_components(graph)[1]
    firsts = np.unique(labels, return_index=True)[1]
    np.testing.assert_array_equal(units_of(as_stored(store(A))).components, firsts[labels])
