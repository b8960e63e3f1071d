"""Which ports of an asynchronous form can do without a delay."""

from typing import Any

import numpy as np
from scipy.linalg import lapack

from sigflow._jit import Flags
from sigflow.graph.blocks import Scattering
from sigflow.graph.blocks.functions import fixed_and_free
from sigflow.graph.blocks.linear import as_dense
from sigflow.linalg.maps import LinearMap
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Box
from sigflow.problems.async_form import AsyncForm, Variable

# A loop is as well conditioned as the squared distance of each line from the span of the others.
_LEAST_PIVOT, _LEAST_RELATIVE_PIVOT = 1e-6, 1e-11


def resolvable_ports(form: AsyncForm, G: Scattering, dense_limit: int) -> Flags:
    """Affine ports whose delay-free loop is not singular, and can be solved within the limit.

    The loop is singular just when fixed outputs depend on one another, or free inputs do. Those
    that depend on the rest keep a delay.
    """
    kinds = [np.zeros((3, 0), bool), *map(_affine_entries, form.inputs + form.outputs)]
    fixed, free, springy = np.hstack(kinds)
    resolved: Flags = fixed | free | springy
    columns = form.shape[1]
    if G.is_fast and not G.suits_a_matrix(dense_limit):
        resolved[:columns] = False  # no output feeds back to itself, but the inputs do
    elif not G.suits_a_matrix(dense_limit):
        resolved[:] = False
    elif resolved.any():
        B = as_dense(form.B) if isinstance(form.B, LinearMap) else form.B
        equalities, unknowns = np.flatnonzero(fixed[columns:]), np.flatnonzero(free[:columns])
        resolved[columns + equalities] = independent_rows(B[equalities][:, ~fixed[:columns]])
        resolved[unknowns] = independent_rows(B[:, unknowns][~free[columns:]].T)
    return resolved


def _affine_entries(variable: Variable) -> Any:
    """A row each for the entries that are fixed, free, and under a quadratic cost."""
    entries, function = np.zeros((3, variable.size), bool), variable.function
    if isinstance(function, Box):
        entries[:2] = fixed_and_free(function)
    elif isinstance(function, SumSquares):
        entries[2] = (function.weight > _LEAST_PIVOT).all() and (function.weight < 1e6).all()
    return entries


def independent_rows(rows: Any) -> Flags:
    """A largest set of rows that are clearly independent, by a pivoted Cholesky factorisation."""
    gram = as_dense(rows @ rows.T)
    chosen, largest = np.zeros(len(gram), bool), gram.diagonal().max(initial=0.0)
    if _LEAST_PIVOT < largest < np.inf:
        tolerance = max(_LEAST_PIVOT, _LEAST_RELATIVE_PIVOT * largest)
        _, pivots, rank, _ = lapack.dpstrf(gram, tol=tolerance)
        chosen[pivots[:rank] - 1] = True
    return chosen
