"""A graph as something to solve."""

import numpy as np

from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.choice import check_for
from sigflow.graph.graph import Graph
from sigflow.graph.reduction import ReducedLoop, reduce_loop
from sigflow.linalg.norms import largest
from sigflow.problems.base import Assessment, Problem, Residuals


def problem_of(graph: Graph) -> Problem:
    """The problem that the graph solves if it has one G block, and else its own fixed point."""
    try:
        return graph.async_form()
    except InputError:
        return GraphFixedPoint(graph)  # a fault in the wiring is raised again from here


class GraphFixedPoint(Problem):
    """Find c = m(G′c + e) for any graph. x is the graph's solution, and y is c itself.

    The objective is NaN. The primal residual is ‖m(G′c + e) − c‖∞ / (1 + ‖e‖∞), which is not
    relative to c, lest a loop that only drifts should pass.
    """

    def __init__(self, graph: Graph) -> None:
        self.loop = _Bare(reduce_loop(graph))

    @property
    def shape(self) -> tuple[int, int]:
        size = len(self.loop.offset)
        return size, len(self.loop.solution(np.zeros(size)))


@check_for.register
def _(problem: GraphFixedPoint) -> OptimalityCheck:
    return problem.loop


class _Bare(OptimalityCheck):
    """A reduced loop that has no duals, and so reports and starts from its signal c."""

    def __init__(self, loop: ReducedLoop) -> None:
        self.matrix, self.offset, self.function = loop.matrix, loop.offset, loop.function
        self.step, self.prox_gain, self.direct_gain = loop.step, loop.prox_gain, loop.direct_gain
        self._loop, self.is_convex = loop, loop.function.is_convex

    def solution(self, c: Vector) -> Vector:
        return self._loop.solution(c)

    def duals(self, c: Vector) -> Vector:
        return c

    def start(self, x: Vector, y: Vector) -> Vector:
        return y

    def assess(self, x: Vector, y: Vector) -> Assessment:
        miss = largest(self._loop.respond(self.matrix @ y + self.offset) - y)
        if miss < np.finfo(float).eps * largest(y):  # so large a signal could swallow its step
            miss = float(np.finfo(float).eps * largest(y))
        residuals = Residuals(miss / (1 + largest(self.offset)), 0.0, 0.0)
        return Assessment(self.solution(y), y.copy(), np.nan, np.zeros(len(x)), residuals)
