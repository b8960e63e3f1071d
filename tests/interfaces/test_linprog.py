import copy

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf

SMALL = {"c": [-3, -2], "A_ub": [[1, 1], [2, 1]], "b_ub": [4, 6]}
NAN, INF = np.nan, np.inf


def generated(seed):
    random = np.random.default_rng(seed)
    inside = random.uniform(0.2, 0.8, 9)
    A_ub, A_eq = random.normal(size=(6, 9)), random.normal(size=(2, 9))
    return {
        "c": np.append(random.normal(size=7), [4.0, -4.0]),
        "A_ub": A_ub if seed % 2 else scipy.sparse.csc_matrix(A_ub),
        "b_ub": A_ub @ inside + random.random(6),
        "A_eq": A_eq,
        "b_eq": A_eq @ inside,
        "bounds": [(0, 1)] * 7 + [(0, None), (None, 1)],
    }


@pytest.mark.parametrize("seed", range(6))
def test_every_field_agrees_with_scipy(seed):
    arguments = generated(seed)
    ours = sf.linprog(**arguments, options={"tol": 1e-9})
    theirs = scipy.optimize.linprog(**arguments)
    assert isinstance(ours, scipy.optimize.OptimizeResult)
    assert ours.keys() >= {name for name in theirs if not name.startswith("mip")}
    assert (ours.status, ours.success) == (theirs.status, theirs.success) == (0, True)
    for name in ("x", "fun", "slack", "con"):
        assert_allclose(ours[name], theirs[name], atol=1e-6, err_msg=name)
    for name in ("ineqlin", "eqlin", "lower", "upper"):
        assert_allclose(ours[name].residual, theirs[name].residual, atol=1e-6, err_msg=name)
        assert_allclose(ours[name].marginals, theirs[name].marginals, atol=1e-6, err_msg=name)


EDGES = {
    "no rows": {"c": [1, 2]},
    "empty lists for rows": {"c": [1, 2], "A_ub": np.empty((0, 2)), "b_ub": []},
    "empty row": {"c": [1, 2], "A_ub": [[0, 0]], "b_ub": [1]},
    "zero costs": SMALL | {"c": [0, 0]},
    "all fixed": SMALL | {"bounds": (1, 1)},
    "bounds of None": SMALL | {"bounds": None},
    "one pair in a list": SMALL | {"bounds": [(0.5, 1.5)]},
    "bounds as an array": SMALL | {"bounds": np.array([[0, 1], [-INF, INF]])},
    "bound of 1e20": {"c": [-1], "bounds": (0, 1e20)},
    "empty row that must be 3": {"c": [1], "A_eq": [[0]], "b_eq": [3]},
    "crossed bounds": SMALL | {"bounds": (2, 1)},
    "empty free column": {
        "c": [1, 1],
        "A_ub": [[1, 0]],
        "b_ub": 1,
        "bounds": [(0, 1), (None, None)],
    },
    "both infeasible": {"c": [-1, -1], "A_ub": [[1, -1], [-1, 1]], "b_ub": [-1, -1]},
    "repeated equality": {"c": [1, 2], "A_eq": [[1, 1], [2, 2]], "b_eq": [1, 2]},
    "inconsistent equality": {"c": [1, 2], "A_eq": [[1, 1], [2, 2]], "b_eq": [1, 3]},
    "one point": {"c": [1, 2], "A_ub": [[-1, -1]], "b_ub": [-2], "bounds": (0, 1)},
    "misses by 1e-4": {"c": [1, 2], "A_ub": [[-1, -1]], "b_ub": [-2.0001], "bounds": (0, 1)},
    "rescaled rows": SMALL | {"A_ub": [[1e6, 1e6], [2e-6, 1e-6]], "b_ub": [4e6, 6e-6]},
    "rescaled columns": SMALL | {"c": [-3e6, -2e-6], "A_ub": [[1e6, 1e-6], [2e6, 1e-6]]},
    "huge bound elsewhere": {"c": [0, 1], "A_ub": [[1, 0], [0, 1]], "b_ub": [1e12, -1]},
    "one integrality for all": SMALL | {"integrality": [0]},
    "SciPy's method": SMALL | {"method": "highs-ds", "integrality": 0},
}


@pytest.mark.parametrize("edge", EDGES)
def test_edge_cases_end_as_in_scipy(edge):
    ours, theirs = sf.linprog(**EDGES[edge]), scipy.optimize.linprog(**EDGES[edge])
    assert (ours.status, ours.success) == (theirs.status, theirs.success)
    assert ours.fun == (pytest.approx(theirs.fun, rel=1e-5, abs=1e-5) if theirs.success else None)
    assert (ours.x is None) == (ours.ineqlin.marginals is None) == (ours.status != 0)


def read_only(values):
    array = np.array(values, float)
    array.flags.writeable = False
    return array


def with_repeats(values):
    rows, columns = np.indices((2, 2), np.int64).reshape(2, -1)[:, ::-1]
    halves = np.array(values)[rows, columns] / 2
    return scipy.sparse.coo_matrix((np.tile(halves, 2), (np.tile(rows, 2), np.tile(columns, 2))))


@pytest.mark.parametrize(
    ("vector", "matrix"),
    [
        (np.int8, np.int8),
        (np.float32, np.asfortranarray),
        (read_only, read_only),
        (lambda values: np.array(values)[:, None], scipy.sparse.lil_array),
        (lambda values: pd.Series(values, index=["b", "a"]), pd.DataFrame),
        (tuple, with_repeats),
    ],
)
def test_any_kind_of_array_gives_the_same_answer_and_is_left_alone(vector, matrix):
    given = vector(SMALL["c"]), matrix(SMALL["A_ub"]), vector(SMALL["b_ub"])
    before = copy.deepcopy(given)
    assert_allclose(sf.linprog(*given).x, [2, 2], atol=1e-4)
    for now, then in zip(given, before, strict=True):
        is_sparse = scipy.sparse.issparse(now)
        assert_array_equal(*(each.data if is_sparse else each for each in (now, then)))


def test_what_scipy_refuses_but_has_an_answer():
    assert sf.linprog(**SMALL | {"b_ub": [4, INF]}).fun == pytest.approx(-12, rel=1e-5)
    assert sf.linprog(**SMALL, bounds=scipy.optimize.Bounds(0, [1, 2])).fun == pytest.approx(
        -7, rel=1e-5
    )
    assert sf.linprog([]).fun == 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"c": [1, NAN]}, r"c\[1\] is NaN"),
        ({"c": [1j, 1]}, r"c\[0\] is complex"),
        ({"A_ub": [[1, 1], [INF, 1]]}, r"A_ub\[1, 0\] is infinite"),
        ({"A_ub": [[1, 1, 1]]}, "A_ub has 3 columns"),
        ({"b_ub": [1, 2, 3]}, "b_ub has 3 entries"),
        ({"b_ub": None}, "b_ub is missing"),
        ({"b_eq": [1]}, "A_eq is missing"),
        ({"A_eq": [[1, 1]], "b_eq": [NAN]}, r"b_eq\[0\] is NaN"),
        ({"bounds": [(0, 1)] * 3}, "bounds must be one pair"),
        ({"bounds": [(0, 1), (NAN, 1)]}, r"bounds' lower\[1\] is NaN"),
        ({"bounds": [(0, 1), (0, 1, 2)]}, "bounds"),
        ({"integrality": [0, 1]}, "integer variables"),
        ({"x0": [1]}, "x0 has 1 entries"),
        ({"method": "guess"}, "unknown"),
        ({"callback": 3}, "callback"),
    ],
)
def test_bad_input_is_refused_by_the_name_it_was_given(change, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.linprog(**SMALL | change)


def test_a_limit_is_status_one_and_unknown_options_warn():
    with pytest.warns(scipy.optimize.OptimizeWarning, match="pivot"):
        found = sf.linprog(**generated(1), options={"maxiter": 1, "pivot": "bland"})
    assert (found.status, found.success, found.nit, len(found.x)) == (1, False, 1, 9)


def test_the_callback_sees_each_check():
    seen = []
    found = sf.linprog(**SMALL, callback=seen.append)
    assert seen[-1].nit == found.nit
    assert_array_equal(seen[-1].slack, found.slack)
