"""Which check judges which problem."""

import functools

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.composite.check import CompositeCheck
from sigflow.checks.conic.check import ConicCheck
from sigflow.checks.far_origin import SecondLook
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.checks.polyhedral.priced_rows import PricedRows
from sigflow.checks.program import ProgramCheck
from sigflow.linalg.maps import StoredMatrix, as_map, as_stored
from sigflow.nonlinearities.linear import Box
from sigflow.nonlinearities.losses import Quadratic
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.network import Network


@functools.singledispatch
def check_for(problem: Problem) -> OptimalityCheck:
    """The sharpest check of answers to this problem."""
    rows, columns = problem.shape  # a problem that only one method takes says so here
    raise InputError(f"no check is known for a {type(problem).__name__} of {rows} by {columns}")


@check_for.register
def _(problem: PolyhedralProgram) -> OptimalityCheck:
    check = PolyhedralCheck(problem.A, problem._curvature(), problem)
    check.update(problem)
    return _looking_twice(check)


@check_for.register
def _(problem: ConeProgram) -> OptimalityCheck:
    inputs, outputs = problem._sides()
    if not (inputs.polyhedral and outputs.polyhedral):
        return _looking_twice(ConicCheck(problem))
    check = PolyhedralCheck(problem.A, problem._curvature(), problem)
    bounds = *inputs.enclosure(inputs.size), *outputs.enclosure(outputs.size)
    check.load(problem.sense, problem.c, problem.offset, *bounds)
    return _looking_twice(check)


def _looking_twice(check: ProgramCheck) -> OptimalityCheck:
    check.second_look = SecondLook(check_for)
    return check


@check_for.register
def _form_check(problem: AsyncForm, offset: float = 0.0) -> OptimalityCheck:
    B, P, (f, g) = as_map(problem.B), problem.quadratic, problem.sides()
    if isinstance(B, StoredMatrix) and isinstance(f, Box) and isinstance(g, Box):
        check = PolyhedralCheck(B, P, problem)
        c = f.cost + B.transposed_times(g.cost)
        check.load(1.0, c, offset, f.lower, f.upper, g.lower, g.upper)
        return PricedRows(check, g.cost) if g.cost.any() else check
    size = B.columns
    curvature = scipy.sparse.csr_array((size, size)) if P is None else P
    return CompositeCheck(Quadratic.trusting(curvature, np.zeros(size), offset), f, B, g)


@check_for.register
def _(problem: Composite) -> OptimalityCheck:
    return CompositeCheck(problem.smooth, problem.penalty, as_stored(problem.A), problem.outer)


@check_for.register
def _(problem: Network) -> OptimalityCheck:
    return _form_check(problem.async_form(), problem.offset)
