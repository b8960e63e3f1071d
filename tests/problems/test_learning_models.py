"""The ready-made composite models, against CVXPY with Clarabel and against scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.datasets import load_svmlight_file
from sklearn.linear_model import Lasso, LogisticRegression
from sklearn.svm import SVC, LinearSVC

import sigflow as sf
from tests.support import data
from tests.support.composites import Known, known, learning_models, samples

models = sf.models


@pytest.mark.parametrize("name", known())
def test_auto_agrees_with_clarabel(name):
    known()[name].check(sf.solve(known()[name].problem))


@pytest.mark.parametrize("name", known(sparse=True))
def test_sparse_data_agrees_with_clarabel_after_pickling(name):
    case = known(sparse=True)[name]
    case.check(sf.solve(pickle.loads(pickle.dumps(case.problem))))


@pytest.fixture(scope="module")
def heart():
    return load_svmlight_file(data.path("libsvm/heart_scale"))


def test_heart_scale_agrees_with_clarabel(heart):
    A, labels = heart
    for parts in learning_models(A, labels, labels).values():
        Known(*parts).check(sf.solve(parts[0]))


def test_heart_scale_agrees_with_scikit_learn(heart):
    A, labels = heart[0].toarray(), heart[1]
    pairs = [
        (models.lasso(A, labels, 9, intercept=True), Lasso(9 / len(labels), tol=1e-12)),
        (
            models.logistic(A, labels, l2=2, intercept=True),
            LogisticRegression(C=0.5, solver="newton-cholesky", tol=1e-12),
        ),
        (models.svm(A, labels, l2=2), LinearSVC(C=0.5, fit_intercept=False, dual=False, tol=1e-12)),
    ]
    for problem, estimator in pairs:
        estimator.fit(A, labels)
        expected = np.append(estimator.coef_, estimator.intercept_)[: problem.shape[1]]
        assert sf.solve(problem).x == pytest.approx(expected, abs=1e-5)
    machine = SVC(kernel="linear", tol=1e-9).fit(A, labels)
    classifier = -sf.solve(models.dual_svm(A, labels), tol=1e-9).y
    assert classifier == pytest.approx(np.append(machine.intercept_, machine.coef_), abs=1e-4)


def test_working_sets_grow_to_a_wide_sparse_problem():
    A, labels = models.sparse_samples(500, 3000, 20_000)
    weight = np.abs(A.T @ labels).max() / 20
    result = sf.solve(models.lasso(A, labels, weight), tol=1e-9)
    expected = Lasso(weight / 500, fit_intercept=False, tol=1e-10, max_iter=10**5).fit(A, labels)
    assert A @ result.x == pytest.approx(expected.predict(A), abs=1e-6)
    assert 100 < np.count_nonzero(result.x) <= result.details["largest_working_set"] < 1500


def test_a_path_reuses_its_data_and_its_iterate():
    A, b, _ = samples(60, 200)
    solver = sf.Solver(models.lasso(A, b, 10.0))
    columns = solver.problem.smooth.columns
    for weight in (10.0, 3.0, 2.9):
        solver.update(weight=weight)
        warm, cold = solver.solve(), sf.solve(models.lasso(A, b, weight))
        assert warm.objective == pytest.approx(cold.objective, rel=2e-6)
    assert warm.history[0].gap < cold.history[0].gap / 10
    assert solver.problem.smooth.columns is columns
    with pytest.raises(sf.InputError, match="A cannot be updated; b, weight, l2 can"):
        solver.update(A=A)


@pytest.mark.parametrize("method", ["auto", "graph", "three-operator"])
def test_a_portfolio_follows_its_target_until_none_reaches_it(method):
    solver = sf.Solver(models.portfolio(np.diag([1.0, 4.0]), [0.1, 0.3], 0.0), method)
    for target, first in [(0.0, 0.8), (0.25, 0.25)]:
        solver.update(target=target)
        assert solver.solve().x == pytest.approx([first, 1 - first], abs=1e-4)
    solver.update(target=0.301)
    assert solver.solve().status == "infeasible"


def _shuffled_duplicates(A):
    entries = scipy.sparse.coo_array(A)
    rows, columns = (np.tile(each, 2)[::-1].astype(np.int64) for each in entries.coords)
    return scipy.sparse.coo_matrix((np.tile(entries.data / 2, 2)[::-1], (rows, columns)), A.shape)


def _read_only(A):
    A = A.copy()
    A.flags.writeable = False
    return A


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda A: A.astype(int),
        lambda A: A.astype(np.float32),
        np.asfortranarray,
        _read_only,
        pd.DataFrame,
        scipy.sparse.csc_matrix,
        scipy.sparse.lil_array,
        _shuffled_duplicates,
    ],
)
@pytest.mark.parametrize("model", [models.logistic, models.dual_svm])
def test_any_kind_of_array_gives_the_same_fit_and_is_left_alone(model, convert):
    A, _, labels = samples()
    A = np.rint(3 * A)
    given = convert(A)
    before = pickle.dumps(given)
    result = sf.solve(model(given, labels[:, np.newaxis], 1.0))
    assert result.objective == pytest.approx(sf.solve(model(A, labels, 1.0)).objective, rel=1e-5)
    assert pickle.dumps(given) == before


@pytest.mark.parametrize("classes", [(0, 1), (1, 2), (False, True), ("ham", "spam")])
@pytest.mark.parametrize("kind", [list, np.array, pd.Series])
def test_labels_may_be_any_two_values(classes, kind):
    A, _, signs = samples()
    labels = kind([classes[int(sign > 0)] for sign in signs])
    assert sf.solve(models.svm(A, labels)).x == pytest.approx(sf.solve(models.svm(A, signs)).x)


@pytest.mark.parametrize("kind", [list, np.array, scipy.sparse.csr_array, scipy.sparse.csc_array])
@pytest.mark.parametrize(("flaw", "word"), [(np.nan, "NaN"), (np.inf, "infinite"), (1j, "complex")])
def test_a_flaw_is_refused_with_its_position(kind, flaw, word):
    with pytest.raises(sf.InputError, match=rf"A\[0, 2\] is {word}"):
        models.huber(kind([[1, 2, flaw], [4, 5, 6]]), [1, 2], 1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.lasso(np.eye(2), [1, np.nan], 1), r"b\[1\] is NaN"),
        (lambda: models.lasso(np.eye(2), [1, 2, 3], 1), "b has 3 entries, but needs 2"),
        (lambda: models.lasso(np.eye(2), [1, 2], -1), "weight must be at least 0"),
        (lambda: models.lasso(np.ones(2), [1, 2], 1), "A must be a matrix"),
        (lambda: models.logistic(np.eye(2), [1, np.nan]), r"labels\[1\] is NaN"),
        (lambda: models.svm(np.eye(2), [0, 1], sample_weight=[1, -1]), r"sample_weight\[1\]"),
        (lambda: models.constrained_lasso(np.eye(2), [1, 2], 1, [[1]], [1]), "C has 1 columns"),
        (lambda: models.nonnegative_qp([[1, 1], [0, 1]], [1, 1]), "Q is triangular"),
        (lambda: models.portfolio([[1, 2], [2, 1]], [1, 1], 0), "covariance is indefinite"),
        (lambda: models.total_variation([[1, 2], [np.nan, 0]], 1), r"image\[1, 0\] is NaN"),
        (lambda: models.total_variation([[1, 2], [3]], 1), "image must be an array"),
        (lambda: models.sparse_samples(2, 2, 5), "at most 4"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(sf.InputError, match=message):
        make()


@pytest.mark.parametrize("kind", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("shape", [(0, 3), (3, 0), (3, 2)])
@pytest.mark.parametrize("method", ["auto", "forward-backward", "pds"])
def test_empty_data_is_solved(kind, shape, method):
    result = sf.solve(models.lasso(kind(np.zeros(shape)), np.ones(shape[0]), 1), method)
    assert (result.status, result.objective) == ("optimal", shape[0] / 2)


@pytest.mark.parametrize("method", ["auto", "forward-backward"])
@pytest.mark.parametrize("size", [1e-6, 1.0, 1e6])
def test_the_units_of_columns_and_targets_change_nothing(size, method):
    A, b, _ = samples()
    scales = 10.0 ** np.tile([-6, 0, 6], 4)
    for weight in (0.0, 4.0):
        plain = sf.solve(models.lasso(A, b, weight))
        scaled = sf.solve(models.lasso(A * scales, size * b, size * weight * scales), method)
        assert scaled.status == "optimal"
        assert scaled.x * scales / size == pytest.approx(plain.x, abs=1e-5)


@pytest.mark.parametrize("weight", [0.0, 1e-13, 1e-7, 1e-2])
def test_uncentred_and_repeated_columns_are_no_obstacle(weight):
    A, b, labels = samples()
    A = np.hstack([A, A[:, :2]]) + 1000
    for model, targets in [(models.lasso, b), (models.logistic, labels)]:
        result = sf.solve(model(A, targets, weight, intercept=True), max_iterations=100)
        centred = sf.solve(model(A - A.mean(axis=0), targets, weight, intercept=True))
        assert result.status == "optimal"
        assert result.objective == pytest.approx(centred.objective, rel=1e-5)


def test_separable_classes_give_a_loss_near_zero():
    result = sf.solve(models.logistic([[1.0], [-2.0]], [1, 0]))
    assert result.status == "optimal"
    assert 0 < result.objective < 1e-6


def test_total_variation_takes_a_volume():
    volume = np.random.default_rng(0).random((3, 2, 4))
    assert sf.solve(models.total_variation(volume, 10)).x == pytest.approx(volume.mean(), abs=1e-5)


def test_generated_samples_have_unit_rows_and_skewed_columns():
    A, labels = models.sparse_samples(1000, 2000, 30_000, seed=3)
    counts = np.diff(A.tocsc().indptr)
    assert A.nnz == pytest.approx(30_000, rel=0.01)
    assert (A * A).sum(axis=1) == pytest.approx(1)
    assert counts.max() > 50 * np.median(counts)
    assert labels.sum() == 0
    assert (models.sparse_samples(1000, 2000, 30_000, seed=3)[0] != A).nnz == 0
