"""Our readers against HiGHS's and SciPy's, on every public file."""

import highspy
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from numpy.testing import assert_array_equal

import sigflow as sf
from tests.support import data


@pytest.mark.filterwarnings("ignore:.*more than one set")
@pytest.mark.parametrize("known", data.cases("netlib", "netlib-infeasible"))
def test_mps_is_read_as_highs_reads_it(known):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.readModel(str(known.path))
    theirs, ours = highs.getLp(), sf.read(known.path)
    matrix = theirs.a_matrix_
    A = scipy.sparse.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=ours.shape)
    assert (A != ours.A).nnz == 0
    assert_array_equal(ours.c, theirs.col_cost_)
    assert_array_equal(ours.lower, theirs.col_lower_)
    assert_array_equal(ours.upper, theirs.col_upper_)
    assert_array_equal(ours.row_lower, theirs.row_lower_)
    assert_array_equal(ours.row_upper, theirs.row_upper_)
    assert ours.offset == theirs.offset_
    assert list(ours.row_names) == theirs.row_names_
    assert list(ours.column_names) == theirs.col_names_


@pytest.mark.parametrize("known", data.cases("maros-meszaros"))
def test_matlab_layout_gives_its_quadratic(known):
    stored, qp = scipy.io.loadmat(known.path), sf.read(known.path)
    x = np.random.default_rng(0).normal(size=qp.shape[1])
    expected = x @ stored["P"] @ x / 2 + stored["q"].ravel() @ x + stored["r"].item()
    assert x @ qp.P @ x / 2 + qp.c @ x + qp.offset == pytest.approx(expected)
    assert qp.A @ x == pytest.approx(stored["A"] @ x)
    upper = stored["u"].ravel().astype(float)
    assert_array_equal(qp.row_upper, np.where(upper >= 1e20, np.inf, upper))
