import numpy as np
import pandas as pd
import pytest
import scipy.sparse

import sigflow as sf
from tests.support import small_lps
from tests.support.audit import faults

A = np.array([[1, 1, 0], [0, 1, 1]])
INF = np.inf


def read_only(array):
    array = np.array(array, float)
    array.flags.writeable = False
    return array


def with_repeats(array):
    """Unsorted 64-bit indices, with each entry split in two."""
    rows, columns = np.nonzero(array)
    indices = np.concatenate([np.tile(columns[rows == row][::-1], 2) for row in range(2)])
    return scipy.sparse.csr_array((np.full(8, 0.5), indices, np.array([0, 4, 8])), shape=(2, 3))


MATRICES = [
    np.ndarray.tolist,
    np.asfortranarray,
    read_only,
    with_repeats,
    pd.DataFrame,
    *(lambda array, kind=kind: array.astype(kind) for kind in (bool, np.int8, np.float32)),
    *(
        getattr(scipy.sparse, f"{layout}_{kind}")
        for layout in ("csr", "csc", "coo", "lil", "dok", "dia", "bsr")
        for kind in ("array", "matrix")
    ),
]


@pytest.mark.parametrize("vector", [list, read_only, pd.Series, lambda v: np.array(v)[:, None]])
@pytest.mark.parametrize("matrix", MATRICES)
def test_every_container_gives_the_same_answer_and_is_left_alone(matrix, vector):
    given = matrix(A)
    before = repr(getattr(given, "__dict__", given)), repr(given)
    result = sf.solve(sf.LinearProgram(vector([2, 3, 2]), given, row_lower=vector([1, 2]), lower=0))
    np.testing.assert_allclose(result.x, [0, 1, 1], atol=1e-4)
    assert (repr(getattr(given, "__dict__", given)), repr(given)) == before


def with_entry(value):
    return np.array([[1, 1, 0], [0, value, 1]])


def with_falling_pointers():
    matrix = scipy.sparse.csc_array(A)
    matrix.indptr[:] = [0, 900, 3, 0]
    return matrix


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"c": [1, np.nan, 1]}, r"c\[1\] is NaN"),
        ({"c": [1, 1, INF]}, r"c\[2\] is infinite"),
        ({"A": with_entry(np.nan)}, r"A\[1, 1\] is NaN"),
        ({"A": scipy.sparse.coo_array(with_entry(INF))}, r"A\[1, 1\] is infinite"),
        ({"A": with_entry(1j)}, r"A\[1, 1\] is complex"),
        ({"A": scipy.sparse.csr_array(with_entry(1j))}, r"A\[1, 1\] is complex"),
        ({"A": A.T}, "A has 2 columns, but needs 3"),
        ({"A": [[1, 2, 3], [1]]}, "A must be an array"),
        ({"A": with_falling_pointers()}, "not a sound sparse matrix"),
        ({"lower": [0, np.nan, 0]}, r"lower\[1\] is NaN"),
        ({"row_upper": [1, 2, 3]}, "row_upper has 3 entries, but needs 2"),
        ({"offset": np.nan}, "offset"),
        ({"c": "abc"}, "c must hold real numbers"),
    ],
)
def test_bad_data_is_refused_by_name_and_position(changes, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.LinearProgram(**({"c": [1, 1, 1], "A": A} | changes))


@pytest.mark.parametrize(
    ("c", "A", "bounds", "objective"),
    [
        ([-1], None, {"upper": 1e20}, -INF),
        ([-1], None, {"upper": 1e19}, -1e19),
        ([1], [[0]], {"row_lower": 3, "row_upper": 3, "lower": 0}, INF),
        ([1], None, {"lower": 2, "upper": 1}, INF),
        ([1], [[1]], {"row_lower": 2, "row_upper": 1}, INF),
        ([1, 1], [[1, 0]], {"row_lower": 0}, -INF),
        ([1, 1e-6], [[1, 0]], {"row_lower": 1}, -INF),
        ([-1, -1], [[1, -1], [-1, 1]], {"row_upper": -1, "lower": 0}, INF),  # dual infeasible too
        ([1, 2], [[1, 1], [2, 2]], {"row_lower": [1, 2], "row_upper": [1, 2], "lower": 0}, 1),
        ([1, 2], [[1, 1], [2, 2]], {"row_lower": [1, 3], "row_upper": [1, 3], "lower": 0}, INF),
        ([1, 2], [[1, 1]], {"row_upper": 2, "lower": 1}, 3),
        ([1, 2], [[1, 1]], {"row_upper": 2 - 1e-4, "lower": 1}, INF),
        ([0, 0], [[1, 1], [1, -1]], {"row_upper": [1.9, 1e15], "lower": 1}, INF),
        ([1], [[2], [-3]], {"row_lower": [2, -2.9]}, INF),
    ],
)
@pytest.mark.parametrize("method", ["auto", sf.methods.TunedGraph(matching=False)])
def test_edge_cases(c, A, bounds, objective, method):
    lp = sf.LinearProgram(c, A, **bounds)
    result = sf.solve(lp, method)
    assert result.status == {INF: "infeasible", -INF: "unbounded"}.get(objective, "optimal")
    assert result.objective == pytest.approx(objective, rel=1e-5)
    assert faults(lp, result) == []


@pytest.mark.parametrize("name", small_lps.EDGES)
def test_empty_shapes_are_solved(name):
    lp = small_lps.EDGES[name]()
    result = sf.solve(lp)
    assert result.status == "optimal"
    assert faults(lp, result) == []


def test_a_long_chain_of_growth_is_never_called_infeasible():
    size = 14
    A = 10 * np.eye(size - 1, size) - np.eye(size - 1, size, 1)
    lp = sf.LinearProgram(np.eye(size)[0], A, row_upper=0, lower=np.eye(size)[0])
    assert sf.solve(lp, max_iterations=2000).status in ("optimal", "iteration_limit")


@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize(
    ("P", "cause"),
    [
        ([[2, 1], [0, 2]], "triangular"),
        ([[2, 1], [0.5, 2]], "asymmetric"),
        ([[1, 2], [2, 1]], "indefinite"),
    ],
)
def test_a_bad_quadratic_is_refused_saying_which(store, P, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.QuadraticProgram(store(np.array(P)), [1, 1])


@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
@pytest.mark.parametrize("units", [(1, 1), (1e3, 1), (1e9, 1e-9), (1e-9, 1), (1e-9, 1e-9)])
@pytest.mark.parametrize(
    ("P", "cause"),
    [
        ([[1, 0], [0, -1]], r"not convex.*P\[1, 1\] is -"),
        ([[1, 1.0001], [1.0001, 1]], "not convex"),
        ([[1, 1], [0, 2]], "triangular"),
    ],
)
def test_units_hide_no_fault_of_a_quadratic(store, units, P, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.QuadraticProgram(store(np.outer(units, units) * P), [0, 0], lower=-1, upper=1)


@pytest.mark.parametrize("store", [np.array, scipy.sparse.csr_array])
def test_what_rounding_explains_passes_as_convex(store):
    places = np.arange(200)
    kernel = np.exp(-(np.subtract.outer(places, places) ** 2) / 37).round(6)
    assert np.linalg.eigvalsh(kernel)[0] < -1e-6
    sf.QuadraticProgram(store(kernel), np.ones(200))
    P = sf.QuadraticProgram(store([[2, 3e-17, 1e-20], [-1e-17, -2e-17, 0], [0, 0, 1]]), [1] * 3).P
    assert not (P != P.T).sum()
    with pytest.raises(sf.InputError, match="not convex"):
        sf.QuadraticProgram(store([[0, 1e-3], [1e-3, 1]]), [1, 1])


@pytest.mark.parametrize("layout", [scipy.sparse.csr_array, scipy.sparse.csc_array])
@pytest.mark.parametrize("index", [-1, 3])
def test_an_index_out_of_range_is_refused(layout, index):
    matrix = layout(A)
    matrix.indices[0] = index
    with pytest.raises(sf.InputError, match="not a sound sparse matrix"):
        sf.LinearProgram([1, 1, 1], matrix)


def test_replace_takes_matrices_and_checks_them():
    qp = sf.QuadraticProgram(np.eye(2), [0, 0], [[1, 1]], row_lower=3)
    changed = qp.replace(A=[[1, 2]], P=np.diag([1, 2]))
    np.testing.assert_allclose(sf.solve(changed).x, [1, 1], atol=1e-5)
    np.testing.assert_allclose(sf.solve(qp).x, [1.5, 1.5], atol=1e-5)
    assert qp.replace(c=1).has_structure_of(qp)
    assert not changed.has_structure_of(qp)
    for changes, cause in [({"A": np.eye(2)}, "A has 2 rows"), ({"P": -np.eye(2)}, "not convex")]:
        with pytest.raises(sf.InputError, match=cause):
            qp.replace(**changes)
    with pytest.raises(sf.InputError, match="P cannot be updated"):
        sf.LinearProgram([1]).replace(P=[[1]])
