"""A problem as: minimise f(x) + g(x) subject to A x = b."""

from typing import NamedTuple

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError
from sigflow._jit import Vector
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.nonlinearities.losses import Quadratic
from sigflow.nonlinearities.smooth import Smooth
from sigflow.nonlinearities.stack import stack
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite


class AffineProgram(NamedTuple):
    """f depends on the problem's own variables. Any entries of x after those are slacks."""

    f: Smooth
    g: Nonlinearity
    A: AnyMatrix
    b: Vector


def affine_program(problem: Problem) -> AffineProgram:
    """Rows that are not all equations become A x − z = 0, with their function on z."""
    f, g, A, h = _parts(problem)
    rows, columns = A.shape
    if rows == 0:
        return AffineProgram(f, g, A, np.zeros(0))
    if isinstance(h, Box) and np.array_equal(h.lower, h.upper) and not h.cost.any():
        return AffineProgram(f, g, A, h.lower)
    slacked = scipy.sparse.hstack([scipy.sparse.csr_array(A), -scipy.sparse.eye_array(rows)])
    both = stack([g, h], [columns, rows])
    return AffineProgram(f, both, scipy.sparse.csr_array(slacked), np.zeros(rows))


def _parts(problem: Problem) -> tuple[Smooth, Nonlinearity, AnyMatrix, Nonlinearity]:
    if isinstance(problem, Composite):
        return problem.smooth, problem.penalty, problem.A, problem.outer
    form = problem.async_form()
    A = form.B.array if isinstance(form.B, StoredMatrix) else form.B
    if isinstance(A, LinearMap):
        raise InputError("block updates need the columns of a matrix, not a fast transform")
    columns = A.shape[1]
    P = scipy.sparse.csr_array((columns, columns)) if form.quadratic is None else form.quadratic
    g, h = form.sides()
    return Quadratic.trusting(P, np.zeros(columns)), g, A, h
