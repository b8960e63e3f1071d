"""Which problems are solved in other variables than the user's."""

from sigflow.problems.base import Problem
from sigflow.problems.centring import centred
from sigflow.problems.composite import Composite
from sigflow.problems.models.recovery import RealForm, Recovery
from sigflow.problems.restatement import Restatement


def restated(problem: Problem) -> Restatement:
    if isinstance(problem, Recovery):
        return RealForm(problem)
    return centred(problem) if isinstance(problem, Composite) else Restatement(problem)
