"""The method that `auto` takes for a `Composite`.

Methods that factor nothing win on most data, but ill-conditioning can slow them without limit, and
it hardly slows the tuned graph. So such a method starts, and hands over to the graph when it has
done about as much work as the graph would. Work is counted in visits to a stored entry.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse

from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.losses import Loss, Quadratic
from sigflow.nonlinearities.piecewise import piecewise
from sigflow.operators.splittings.jacobi import unsuited_to_jacobi
from sigflow.operators.splittings.parts.composite import entry_count, is_identity
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite
from sigflow.runtime.base import Runtime
from sigflow.runtime.relay import Relay
from sigflow.solving.methods.base import Method, Resources, named_method

_DOMINANCE = 0.95  # the most that Jacobi's method may leave of the error in an iteration
_LEAST_WORK = 2e7  # any run of the graph costs this much
_ITERATION_OVERHEAD = 2e4
_GRAPH_PASSES = 300
_FACTORISATIONS = 3
_BLAS_SPEED = 20
_THIN = 10  # nonzeros in a row or column, below which a sparse factor is likely to be small


def choose_for_composite(problem: Composite, resources: Resources) -> Method:
    return _Automatic()


class _Automatic(Method):
    """It chooses each time that it builds, since an update may have changed what suits."""

    def __init__(self) -> None:
        self.name = "auto"  # type: ignore[misc]

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        assert isinstance(problem, Composite)
        name, costs = _first_method(problem), _Costs(problem)
        first = named_method(name).build(problem, resources)
        can_hand_over = name != "graph" and isinstance(problem.smooth, Loss | Quadratic)

        def is_due(iterations: int) -> bool:
            work = getattr(first.operator, "work", iterations * costs.iteration)
            # The first comparison spares most solves the estimate of a factor.
            return can_hand_over and costs.passes < work and costs.whole < work

        second = partial(named_method("graph").build, problem, resources)
        return Relay(first, is_due, second, names=(name, "graph"))


def _first_method(problem: Composite) -> str:
    smooth, (rows, columns) = problem.smooth, problem.A.shape
    is_simple = piecewise(problem.penalty, columns) is not None
    if not rows:
        return "working-set" if is_simple and isinstance(smooth, Loss | Quadratic) else "fista"
    if unsuited_to_jacobi(problem) is None:
        sums, diagonal = (
            abs(scipy.sparse.csr_array(problem.A)).sum(axis=1),
            np.abs(problem.A.diagonal()),
        )
        if (sums <= (1 + _DOMINANCE) * diagonal).all():
            return "jacobi"
    if isinstance(smooth, Quadratic):
        return "graph"
    is_least_squares = isinstance(smooth, Loss) and isinstance(smooth.function, SumSquares)
    if is_simple and is_least_squares and problem.b is not None:
        return "working-set"
    return "three-operator" if is_identity(problem.A) else "pds"


class _Costs:
    """Of one plain iteration, of the graph's passes, and of those with its factorisations."""

    def __init__(self, problem: Composite) -> None:
        self._problem, self._entries = problem, entry_count(problem.smooth) + problem.A.size
        self.iteration = self._entries + 10 * sum(problem.shape) + _ITERATION_OVERHEAD
        self.passes = _LEAST_WORK + _GRAPH_PASSES * self.iteration

    @cached_property
    def whole(self) -> float:
        rows, columns = self._problem.shape
        order = columns if isinstance(self._problem.smooth, Quadratic) else min(rows, columns)
        work = (order**3 / 3 + order * self._entries) / _BLAS_SPEED
        if self._entries <= _THIN * (rows + columns):
            work = min(work, self._envelope_work())
        return self.passes + _FACTORISATIONS * work

    def _envelope_work(self) -> float:
        """A bound on the work of a sparse factor, from the reverse Cuthill–McKee order."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        form = self._problem.async_form()
        B = scipy.sparse.csr_array(form.B)  # type: ignore[arg-type]
        P = None if form.quadratic is None else scipy.sparse.csr_array(form.quadratic)
        system = scipy.sparse.block_array([[P, B.T], [B, None]], format="csr")
        places = np.argsort(reverse_cuthill_mckee(system, symmetric_mode=True))
        entries, widths = system.tocoo(), np.zeros(len(places))
        np.maximum.at(widths, entries.row, places[entries.row] - places[entries.col])
        return float(widths @ widths) / _BLAS_SPEED
