import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import linear_model, svm
from sklearn.ensemble import BaggingClassifier, VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import SelectFromModel
from sklearn.multiclass import OneVsRestClassifier
from sklearn.utils.estimator_checks import check_estimator

import sigflow as sf
from sigflow.interfaces.sklearn import Lasso, LinearSVC, LogisticRegression

random = np.random.default_rng(0)
X = random.integers(-4, 5, size=(80, 6)).astype(float)
y = X @ [1, 0, 0, -2, 0, 0.5] + 1 + 2 * random.normal(size=80)
WEIGHTS = random.uniform(0.5, 2, 80)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
@pytest.mark.parametrize("kind", [Lasso, LogisticRegression, LinearSVC])
def test_scikit_learns_own_checks(kind):
    checks = check_estimator(kind(), on_fail=None)
    failures = {
        each["check_name"]: each["exception"] for each in checks if each["status"] == "failed"
    }
    assert len(checks) > 40
    assert failures == {}


@pytest.mark.parametrize(
    ("ours", "theirs", "options", "target"),
    [
        (Lasso, linear_model.Lasso, {"alpha": 0.8}, y),
        (Lasso, linear_model.Lasso, {"alpha": 0.1, "fit_intercept": False}, y),
        (LogisticRegression, linear_model.LogisticRegression, {"C": 0.3}, y > 0),
        (LinearSVC, svm.LinearSVC, {"C": 0.3, "fit_intercept": False}, y > 0),
    ],
)
def test_the_objective_is_that_of_the_namesake(ours, theirs, options, target):
    found = ours(**options).fit(X, target, WEIGHTS)
    reference = theirs(**options, tol=1e-11).fit(X, target, sample_weight=WEIGHTS)
    assert_allclose(found.coef_, reference.coef_, atol=1e-4)
    assert_allclose(found.intercept_, reference.intercept_, atol=1e-4)


def test_the_one_norm_gives_exact_zeros():
    found = LinearSVC(C=0.02, l1_ratio=1, fit_intercept=False).fit(X, y > 0)
    reference = svm.LinearSVC(C=0.02, penalty="l1", fit_intercept=False, tol=1e-10).fit(X, y > 0)
    assert_allclose(found.coef_, reference.coef_, atol=1e-4)
    assert 0 < np.count_nonzero(found.coef_) == np.count_nonzero(reference.coef_) < 6


def test_many_classes_are_fitted_each_against_the_rest():
    names = np.array(["low", "middle", "high"])[np.digitize(y, [-3, 3])]
    reference = OneVsRestClassifier(linear_model.LogisticRegression(tol=1e-10)).fit(X, names)
    found = LogisticRegression().fit(X, names)
    assert_allclose(found.predict_proba(X), reference.predict_proba(X), atol=1e-4)
    assert_array_equal(found.predict(X), reference.predict(X))


@pytest.mark.parametrize(
    "form",
    [
        np.ndarray.tolist,
        np.int8,
        np.float32,
        np.asfortranarray,
        pd.DataFrame,
        scipy.sparse.coo_matrix,
    ],
)
def test_any_kind_of_array_gives_the_same_fit(form):
    assert_allclose(Lasso(0.5).fit(form(X), y).coef_, Lasso(0.5).fit(X, y).coef_, atol=1e-5)


@pytest.mark.parametrize(
    ("estimator", "samples", "cause"),
    [
        (Lasso(), np.where(X == 4, np.nan, X), "NaN"),
        (Lasso(), X[1:], "inconsistent numbers"),
        (Lasso(alpha=-1), X, "alpha"),
        (LinearSVC(C=0), X, "C must be above"),
        (LogisticRegression(l1_ratio=2), X, "l1_ratio"),
    ],
)
def test_bad_input_is_refused(estimator, samples, cause):
    with pytest.raises(sf.InputError, match=cause):
        estimator.fit(samples, np.sign(y))


def test_a_limit_warns():
    with pytest.warns(ConvergenceWarning, match="iteration_limit"):
        LogisticRegression(max_iter=0).fit(X, y > 0)


@pytest.mark.parametrize("kind", [np.asarray, scipy.sparse.csr_array])
def test_a_timestamp_is_fitted_like_the_centred_feature(kind):
    far = X + np.array([1.6e9, 0, 0, -2025, 0, 0])
    near, found = Lasso(0.01).fit(X, y), Lasso(0.01).fit(kind(far), y)
    assert_allclose(found.coef_, near.coef_, atol=1e-8)
    assert_allclose(found.predict(kind(far)), near.predict(X), atol=1e-5)
    for classifier in (LogisticRegression, LinearSVC):
        near, found = classifier().fit(X, y > 0), classifier().fit(kind(far), y > 0)
        assert_allclose(found.decision_function(kind(far)), near.decision_function(X), atol=1e-5)


@pytest.mark.parametrize("kind", [LogisticRegression, LinearSVC])
def test_a_class_with_no_weight_is_listed_and_never_predicted(kind):
    samples, labels = np.arange(6.0)[:, np.newaxis], np.array([0, 0, 1, 1, 2, 2])
    found = kind().fit(samples, labels, [1, 1, 1, 1, 0, 0])
    assert_array_equal(found.classes_, [0, 1, 2])
    assert_array_equal(found.predict(samples), [0, 0, 1, 1, 1, 1])
    without = kind().fit(samples[:4], labels[:4]).decision_function(samples)
    assert_allclose(found.decision_function(samples)[:, 1], without, atol=1e-8)
    assert_array_equal(kind().fit(samples, labels > 0, labels).predict(samples), [True] * 6)
    assert BaggingClassifier(kind(), 20, random_state=0).fit(samples, labels).predict([[0]]) == 0


def test_soft_voting_takes_a_class_with_no_weight():
    samples, labels = np.arange(6.0)[:, np.newaxis], [0, 0, 1, 1, 2, 2]
    voters = [("ours", LogisticRegression()), ("theirs", linear_model.LogisticRegression())]
    voting = VotingClassifier(voters, voting="soft")
    chances = voting.fit(samples, labels, sample_weight=[1, 1, 1, 1, 0, 0]).predict_proba(samples)
    assert_allclose(chances.sum(axis=1), 1)
    assert_allclose(chances[:, 2], 0, atol=1e-3)


@pytest.mark.parametrize("kind", [LogisticRegression, LinearSVC])
def test_selection_keeps_every_feature_that_the_one_norm_leaves(kind):
    selector = SelectFromModel(kind(C=0.2, l1_ratio=1)).fit(X, y > 0)
    sizes = np.abs(selector.estimator_.coef_[0])
    assert_array_equal(selector.get_support(), sizes > 0)
    assert 0 < sizes[sizes > 0].min() < sizes.mean()
