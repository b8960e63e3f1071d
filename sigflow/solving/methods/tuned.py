"""The tuned graph, which is the default solver."""

from dataclasses import dataclass

from sigflow.operators.tuned.reframing import default_solver
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.base import Problem
from sigflow.runtime.base import Lockstep, Runtime
from sigflow.solving.methods.base import Method, Resources

__all__ = ["TunedGraph"]


@dataclass(frozen=True, kw_only=True)
class TunedGraph(Tuning, Method):
    """`"graph"`: the default solver, whose stages the switches of `Tuning` turn on and off.

    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([1, 2], [[1, 1]], row_lower=1, lower=0)
    >>> sf.solve(lp, sf.methods.TunedGraph(matching=False)).details["matching_steps"]
    0
    """

    name = "graph"

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        return Lockstep(default_solver(problem, self))
