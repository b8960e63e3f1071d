"""Features and targets far from zero give the fit of the centred ones."""

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from sigflow import nonlinearities as nl
from sigflow.solving.restating import restated
from tests.support.composites import samples

models = sf.models
A, b, labels = samples(columns=4)
A, b = np.rint(64 * A) / 64, np.rint(64 * b) / 64  # so that moving them loses nothing
ORIGINS = np.array([1.6e9, 0, -2025, 0])
KINDS = [np.asarray, scipy.sparse.csr_array]
METHODS = ["auto", "graph", "forward-backward", "fista", "pds", "drs", "bcu", "partitioned"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", KINDS)
def test_a_line_far_from_the_origin(kind, method):
    y = np.arange(4.0)
    result = sf.solve(models.least_squares(kind(y[:, np.newaxis] + 1e7), y, intercept=True), method)
    assert result.status == "optimal"
    assert result.objective < 1e-12
    assert result.x == pytest.approx([1, -1e7], rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("model", "targets", "level", "options"),
    [
        (models.least_squares, b, 1e9, {}),
        (models.lasso, b, -1e9, {"weight": 2, "sample_weight": np.arange(40) % 3}),
        (models.huber, b, 1e9, {"l2": 1}),
        (models.logistic, labels, 0, {"l1": 0.5}),
        (models.svm, labels, 0, {}),
    ],
)
def test_every_model_gives_the_fit_of_the_centred_data(model, targets, level, options, kind):
    near = sf.solve(model(A, targets, **options, intercept=True), tol=1e-9)
    far = sf.solve(model(kind(A + ORIGINS), targets + level, **options, intercept=True), tol=1e-9)
    assert far.status == "optimal"
    assert far.objective == pytest.approx(near.objective, rel=1e-8)
    predictions = (A + ORIGINS) @ far.x[:-1] + far.x[-1] - level
    assert predictions == pytest.approx(A @ near.x[:-1] + near.x[-1], abs=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_the_dual_svm_gives_the_same_classifier(kind):
    near, far = (
        sf.solve(models.dual_svm(each, labels), tol=1e-9) for each in (A, kind(A + ORIGINS))
    )
    assert far.status == "optimal"
    assert (A + ORIGINS) @ far.y[1:] + far.y[0] == pytest.approx(
        A @ near.y[1:] + near.y[0], abs=1e-5
    )
    assert (A + ORIGINS).T @ (labels * far.x) == pytest.approx(-near.y[1:], abs=1e-4)


def test_a_constant_column_of_ones_own_is_an_intercept_too():
    own = np.column_stack([np.full(40, 2.0), A + ORIGINS])
    result = sf.solve(sf.Composite(nl.SquareLoss(own, b), nl.Abs([0, 1, 1, 1, 1])), "fista")
    assert result.x[1:] == pytest.approx(
        sf.solve(models.lasso(A, b, 1, intercept=True)).x[:-1], abs=1e-4
    )
    assert np.sum((own @ result.x - b) ** 2) / 2 + np.abs(result.x[1:]).sum() == pytest.approx(
        result.objective
    )


def test_a_constant_feature_gets_no_coefficient():
    result = sf.solve(
        models.least_squares(np.column_stack([A, np.full(40, 1e9 / 3)]), b, intercept=True)
    )
    assert result.x[4] == 0


def test_sparse_data_stays_sparse():
    S, signs = models.sparse_samples(300, 900, 3000)
    dated = scipy.sparse.hstack([S, 1.6e9 + signs[:, np.newaxis]])
    problem = models.logistic(dated, signs, l2=1, intercept=True)
    assert restated(problem).problem.smooth.columns.array.nnz <= problem.smooth.columns.array.nnz
    assert sf.solve(problem).x[-2] > 1


def test_warm_starts_callbacks_and_updates_are_in_the_users_variables():
    seen, problem = [], models.lasso(A + ORIGINS / 1e3, b + 500, 2, intercept=True)
    solver = sf.Solver(problem, callback=lambda progress: seen.append(progress.x))
    first = solver.solve()
    assert solver.problem is problem
    assert np.array_equal(seen[-1], first.x)
    assert sf.solve(problem, tol=1e-5, warm_start=first).iterations == 0
    solver.update(b=b - 1e6, weight=1)
    fresh = sf.solve(models.lasso(A + ORIGINS / 1e3, b - 1e6, 1, intercept=True))
    assert solver.solve().x == pytest.approx(fresh.x, rel=1e-5)


def test_reduced_costs_are_the_gradient_on_the_users_data():
    problem = models.logistic(A + 30, labels, intercept=True)
    result = sf.solve(problem, max_iterations=0, warm_start=np.full(5, 0.01))
    assert result.x == pytest.approx(0.01)
    assert result.reduced_costs == pytest.approx(problem.smooth.gradient(result.x))


@pytest.mark.parametrize("method", ["auto", "graph"])
def test_an_update_that_penalises_the_intercept_ends_the_centring(method):
    own = np.column_stack([A + 30, np.ones(40)])
    solver = sf.Solver(models.least_squares(own, b, [1, 1, 1, 1, 0]), method)
    solver.solve()
    solver.update(l2=1)
    assert solver.solve().x == pytest.approx(
        np.linalg.solve(own.T @ own + np.eye(5), own.T @ b), abs=1e-4
    )
