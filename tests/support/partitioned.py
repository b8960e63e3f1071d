"""Problems and helpers for the tests of partitioned graphs."""

import numpy as np

import sigflow as sf
from sigflow.runtime.cluster.simulated import Simulated


def tall_lp(rows=48, columns=6, seed=0):
    """Many half-spaces around a planted vertex, and that vertex."""
    random = np.random.default_rng(seed)
    A, x = random.standard_normal((rows, columns)), random.standard_normal(columns)
    active = random.choice(rows, columns, replace=False)
    A[active] = np.linalg.qr(A[active]).Q * columns**0.5
    slack = random.uniform(0.5, 1.5, rows)
    slack[active] = 0.0
    cost = random.uniform(0.5, 1.5, columns) @ A[active]
    return sf.LinearProgram(cost, A, row_lower=A @ x - slack), x


def in_blocks(lp, count):
    """The same program, with its rows behind functions."""

    def loader(rows):
        A, lower, upper = lp.A[rows], lp.row_lower[rows], lp.row_upper[rows]
        return lambda: (A, lower, upper)

    shared = sf.LinearProgram(
        lp.c, lower=lp.lower, upper=lp.upper, offset=lp.offset, maximize=lp.maximize
    )
    runs = np.array_split(np.arange(lp.shape[0]), count)
    return sf.PartitionedProblem(shared, [loader(rows) for rows in runs])


def simulated(problem, transport=None, *, callback=None, max_iterations=5000, **options):
    """Solve on imagined workers, whose order of replies is reproducible."""
    return sf.solve(
        problem,
        sf.methods.Partitioned(**options),
        cluster=transport or Simulated(2),
        callback=callback,
        max_iterations=max_iterations,
    )
