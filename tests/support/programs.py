"""Comparing linear and quadratic programs: with each other, and with what HiGHS reads."""

import highspy
import numpy as np
import scipy.sparse
from numpy.testing import assert_array_equal

import sigflow as sf

FIELDS = ("c", "row_lower", "row_upper", "lower", "upper", "offset", "maximize")


def dense(matrix):
    return scipy.sparse.csr_array(matrix).toarray()


def assert_same(found, expected):
    assert type(found) is type(expected)
    assert found.shape == expected.shape
    for name in FIELDS:
        assert_array_equal(getattr(found, name), getattr(expected, name), name)
    for name in {"A", "P"} & vars(expected).keys():
        ours, theirs = (scipy.sparse.csr_array(getattr(each, name)) for each in (found, expected))
        assert (ours != theirs).nnz == 0, name


def highs_with(path):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def read_by_highs(path):
    model = highs_with(path).getModel()
    lp, hessian = model.lp_, model.hessian_
    A = lp.a_matrix_
    A = scipy.sparse.csc_array((A.value_, A.index_, A.start_), (lp.num_row_, lp.num_col_))
    keywords = {
        "row_lower": lp.row_lower_,
        "row_upper": lp.row_upper_,
        "lower": lp.col_lower_,
        "upper": lp.col_upper_,
        "offset": lp.offset_,
        "maximize": lp.sense_ == highspy.ObjSense.kMaximize,
        "column_names": lp.col_names_,
        "row_names": lp.row_names_,
    }
    if not hessian.dim_:
        return sf.LinearProgram(lp.col_cost_, A, **keywords)
    P = dense(
        scipy.sparse.csc_array(
            (hessian.value_, hessian.index_, hessian.start_), (hessian.dim_,) * 2
        )
    )
    return sf.QuadraticProgram(P + np.tril(P, -1).T, lp.col_cost_, A, **keywords)
