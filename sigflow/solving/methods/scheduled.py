"""The base of every method that runs a coordinate operator."""

from abc import abstractmethod
from dataclasses import dataclass

from sigflow.operators.coordinates import CoordinateOperator
from sigflow.problems.base import Problem
from sigflow.runtime.base import Runtime
from sigflow.runtime.options import Schedule
from sigflow.runtime.schedule import schedule
from sigflow.solving.methods.base import Method, Resources


@dataclass(frozen=True, kw_only=True)
class CoordinateMethod(Schedule, Method):
    """A method that updates a block at a time, on any runtime. A subclass gives `operator`.

    Every such method takes the keywords `runtime`, `order`, `probabilities`, `block_size`,
    `relaxation`, `staleness`, `slowdown`, `refresh` and `timeline`.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not hasattr(cls, "name"):
            cls.name = cls.__name__  # for the Result; `solve` knows only names that were declared

    @abstractmethod
    def operator(self, problem: Problem) -> CoordinateOperator:
        """The update rule for this problem. Raise `InputError` if the problem does not suit."""

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        return schedule(self.operator(problem), self, resources.workers, resources.seed)
