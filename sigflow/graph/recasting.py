"""A linear program recast so that no port has both a cost and a constraint."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow.nonlinearities.linear import Box, Fixed, Linear
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.linear import LinearProgram


def recast_form(problem: Problem) -> AsyncForm:
    """Inputs b (fixed) and x1 (free, with the cost); outputs x2 = x1 and y = b − A x1.

    For the standard form, A x ≤ b and x ≥ 0, both outputs are nonnegative. This is the form in
    "Asynchronous Algorithms for Solving Linear Programs". Other bounds go to the outputs too.
    """
    if not isinstance(problem, LinearProgram):
        raise InputError(f"recast takes a LinearProgram, not a {type(problem).__name__}")
    rows, columns = problem.shape
    low, high = problem.row_lower, problem.row_upper
    b = np.where(np.isfinite(high), high, np.where(np.isfinite(low), low, 0.0))
    identity, A = scipy.sparse.eye_array, scipy.sparse.csr_array(problem.A)
    B: Any = scipy.sparse.block_array(
        [[None, identity(columns)], [identity(rows), -A]], format="csr"
    )
    return AsyncForm.trusting(
        B.toarray() if isinstance(problem.A, np.ndarray) and B.nnz * 8 > np.prod(B.shape) else B,
        {"b": (rows, Fixed(b)), "x1": (columns, Linear(problem.sense * problem.c))},
        {"x2": (columns, Box(problem.lower, problem.upper)), "y": (rows, Box(b - high, b - low))},
    )
