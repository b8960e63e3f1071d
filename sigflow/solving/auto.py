"""The choice behind `method="auto"`."""

from sigflow.problems.base import Problem
from sigflow.solving.methods.base import Method, Resources, named_method


def choose(problem: Problem, resources: Resources) -> Method:
    return named_method("graph")
