"""Small linear programs of every kind, which each coordinate method must get right."""

import functools

import numpy as np
import scipy.optimize
import scipy.sparse

import sigflow as sf
from benchmarks import generators

INF = np.inf


def _mixed():
    """Every kind of bound on a row and on a column, maximised, with an offset."""
    random = np.random.default_rng(3)
    A, x = random.normal(size=(5, 7)), random.uniform(-1, 1, 7)
    return sf.LinearProgram(
        random.normal(size=7),
        A,
        row_lower=A @ x - [0, 1, INF, 0.5, INF],
        row_upper=A @ x + [0, INF, 1, 0.5, INF],
        lower=x - [1, 1, INF, INF, 0, 2, 1],
        upper=x + np.array([1, INF, 1, INF, 0, 1, 3]),
        offset=2.5,
        maximize=True,
    )


def _dependent(sparse):
    base = generators.dense_lp(4, 10, seed=2)
    A, b = (
        np.concatenate([each, [each[0], each[1] - 2 * each[2]]])
        for each in (base.A, base.row_lower)
    )
    A = scipy.sparse.csr_array(A) if sparse else A
    return sf.LinearProgram(base.c, A, row_lower=b, row_upper=b, lower=0)


def rescaled(base):
    """A dense 4 × 10 program in other units. HiGHS would drop its smallest entries."""
    rows, columns = 10.0 ** np.array([6, -6, 0, 3]), 10.0 ** np.tile([-6, 0, 6, 2, -3], 2)
    b = rows * base.row_lower
    A = rows[:, None] * base.A * columns
    return sf.LinearProgram(base.c * columns, A, row_lower=b, row_upper=b, lower=0)


def _lp(c, A=None, **bounds):
    return functools.partial(sf.LinearProgram, c, A, **bounds)


# Every method meets these on every runtime.
SHARED = {
    "dense": functools.partial(generators.dense_lp, 8, 20, seed=1),
    "transport": functools.partial(generators.transport, 3, 6),
    "tall": functools.partial(generators.chebyshev_center, 12, 3),
    "mixed": _mixed,
    "dependent rows": functools.partial(_dependent, sparse=False),
    "dependent sparse rows": functools.partial(_dependent, sparse=True),
}
EDGES = {
    "no rows": _lp([1, -2], lower=[1, 0], upper=[3, 4]),
    "no columns": _lp(np.zeros(0), np.zeros((2, 0)), row_lower=-1, row_upper=1),
    "nothing": _lp(np.zeros(0)),
    "empty and free rows": _lp(
        [1, 2], [[0, 0], [1, 1], [1, -1]], row_lower=[-1, 1, -INF], row_upper=[1, INF, INF], lower=0
    ),
    "empty column": _lp([1, -1], [[1, 0]], row_lower=2, lower=0, upper=[INF, 5]),
    "no costs": _lp([0, 0], [[1, 1], [1, -1]], row_lower=[2, 1], row_upper=[3, 1]),
    "all fixed": _lp([1, 2], [[1, 1]], row_upper=5, lower=[1, 2], upper=[1, 2]),
    "one point": _lp([1, -1], [[1, 1]], row_upper=2, lower=1),
    "huge bounds": _lp(
        [1, 2],
        [[1, 1], [1, -1]],
        row_lower=[1, -1e12],
        row_upper=1e20,
        lower=[-1e10, 0],
        upper=[2, 1e15],
    ),
}
INFEASIBLE = {
    "empty row equal to 3": _lp(
        [1, 1], [[0, 0], [1, 1]], row_lower=[3, 1], row_upper=[3, 2], lower=0
    ),
    "sparse empty row": _lp(
        [1, 1],
        scipy.sparse.csr_array([[0, 0], [1, 1]]),
        row_lower=[3, 1],
        row_upper=[3, 2],
        lower=0,
    ),
    "no columns": _lp(np.zeros(0), np.zeros((1, 0)), row_lower=3, row_upper=3),
    "crossed bounds": _lp([1], lower=2, upper=1),
    "inconsistent equalities": _lp([1, 0], [[1, 1], [2, 2]], row_lower=[1, 3], row_upper=[1, 3]),
    "misses by 1e-4": _lp([1, -1], [[1, 1]], row_upper=2 - 1e-4, lower=1),
    "dual infeasible too": _lp([-1, -1], [[1, -1], [-1, 1]], row_lower=1, lower=0),
    "short supply": lambda: sf.models.transport([[1, 5, 2], [4, 2, 3]], [3, 2], [2, 2, 2]),
}
UNBOUNDED = {
    "empty free column": _lp([1, 1], [[1, 0]], row_lower=1, lower=[0, -INF]),
    "no rows": _lp([-1.0], lower=0),
    "along a face": _lp(
        [-1, 0, 1], [[1, -1, 0], [0, 1, 1]], row_lower=[1, 1], row_upper=[1, INF], lower=0
    ),
}


def highs(lp):
    """The optimal value, by the HiGHS inside SciPy."""
    if not len(lp.c):
        return lp.offset
    A = scipy.sparse.csc_matrix(lp.A)
    A.indices, A.indptr = A.indices.astype(np.int32), A.indptr.astype(np.int32)  # for SciPy 1.14
    rows = [scipy.optimize.LinearConstraint(A, lp.row_lower, lp.row_upper)] if lp.shape[0] else []
    bounds = scipy.optimize.Bounds(lp.lower, lp.upper)
    answer = scipy.optimize.milp(lp.sense * lp.c, constraints=rows, bounds=bounds)
    assert answer.status == 0, answer.message
    return lp.sense * answer.fun + lp.offset
