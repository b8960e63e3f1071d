"""A problem in the variables that suit a solve, and the way back to the user's."""

from dataclasses import replace
from typing import Any

import numpy as np

from sigflow._inputs import as_vector
from sigflow._jit import Vector
from sigflow.problems.base import Problem
from sigflow.problems.result import Progress, Result, Status


class Restatement:
    """Methods and checks see only `problem`, which must equal the user's up to rounding.

    This class changes nothing. `ChangeOfVariables` is the base of those that do.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def update(self, given: Problem) -> bool:
        """Follow an update of the user's problem; or return False, to be made afresh."""
        self.problem = given
        return True

    def start(self, x: Any, y: Any) -> tuple[Vector, Vector]:
        """A warm start of the user's, checked and restated."""
        rows, columns = self.problem.shape
        return as_vector("warm_start's x", x, columns), as_vector("warm_start's y", y, rows)

    def progress(self, progress: Progress) -> Progress:
        return progress

    def result(self, result: Result) -> Result:
        return result


class ChangeOfVariables(Restatement):
    """A subclass gives `start`, and overrides what its change touches."""

    def point(self, x: Vector, y: Vector) -> tuple[Any, Any]:
        """The user's x and y."""
        return x, y

    def reduced_costs(self, costs: Vector) -> Any:
        return costs

    def ray(self, direction: Vector) -> Any:
        return direction

    def proof_of_infeasibility(self, y: Vector) -> Any:
        return y

    def progress(self, progress: Progress) -> Progress:
        x, y = self.point(progress.x, progress.y)
        return progress._replace(x=x, y=y)

    def result(self, result: Result) -> Result:
        (x, y), proof = self.point(result.x, result.y), result.certificate
        if proof is not None:
            is_ray = result.status is Status.UNBOUNDED
            proof = self.ray(proof) if is_ray else self.proof_of_infeasibility(proof)
            proof = proof / np.abs(proof).max()
        costs = self.reduced_costs(result.reduced_costs)
        return replace(result, x=x, y=y, reduced_costs=costs, certificate=proof)
