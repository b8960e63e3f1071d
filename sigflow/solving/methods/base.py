"""What a method is: a choice of operator and runtime, with its options."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from sigflow._inputs import InputError
from sigflow.problems.base import Problem
from sigflow.runtime.base import Runtime

_BY_NAME: dict[str, type["Method"]] = {}


class Resources(NamedTuple):
    """What `solve` grants a method: its threads, its seed, and a cluster if it was given one."""

    workers: int
    seed: int
    cluster: Any = None


class Method(ABC):
    """A subclass is a frozen dataclass of options, and `name` makes `solve` know it by that."""

    name: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            _BY_NAME[cls.name] = cls

    def prepare(self, problem: Problem, resources: Resources) -> Problem:
        """The problem that is to be solved and checked: for most methods, the one given."""
        if resources.cluster is not None:
            raise InputError(f"method {self.name!r} cannot use a cluster; 'partitioned' can")
        return problem

    @abstractmethod
    def build(self, problem: Problem, resources: Resources) -> Runtime:
        """The problem's operator on a runtime. Raise `InputError` if the problem does not suit."""


def method_names() -> list[str]:
    return ["auto", *sorted(_BY_NAME)]


def named_method(name: object) -> Method:
    if not isinstance(name, str) or name not in _BY_NAME:
        raise InputError(f"method {name!r} is unknown; choose from {', '.join(method_names())}")
    return _BY_NAME[name]()
