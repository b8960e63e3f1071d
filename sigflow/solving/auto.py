"""The choice behind `method="auto"`."""

from sigflow.problems.base import Problem
from sigflow.problems.linear import PolyhedralProgram
from sigflow.problems.network import Network
from sigflow.solving.methods.base import Method, Resources, named_method
from sigflow.solving.methods.partitioned import Partitioned


def choose(problem: Problem, resources: Resources) -> Method:
    if isinstance(problem, Network):
        return Partitioned(synchronous=True)
    if resources.cluster is not None:
        return named_method("partitioned")
    if isinstance(problem, PolyhedralProgram):  # the usual case need not wait for these imports
        return named_method("graph")
    from sigflow.problems.composite import Composite
    from sigflow.problems.models.recovery import Recovery
    from sigflow.problems.partitioned import PartitionedProblem
    from sigflow.solving.composite_choice import choose_for_composite
    from sigflow.solving.fixed_point import GraphFixedPoint

    match problem:
        case Composite():
            return choose_for_composite(problem, resources)
        case Recovery():
            return choose(problem.real, resources)
        case PartitionedProblem():
            return named_method("partitioned")
        case GraphFixedPoint():
            return named_method("graph-async")
    return named_method("graph")
