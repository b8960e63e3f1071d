"""The splittings of a composite problem, one to a file."""

from sigflow.operators.composite.base import refuse_outer
from sigflow.operators.composite.fista import Fista
from sigflow.operators.composite.forward_backward import ForwardBackward
from sigflow.operators.composite.primal_dual import PrimalDual
from sigflow.operators.coordinates import CoordinateOperator
from sigflow.problems.composite import Composite


def composite_operator(name: str, problem: Composite, plain: bool) -> CoordinateOperator:
    """What `pds`, `fista` or `projected-gradient` means for a composite problem."""
    if name.startswith("pds"):
        return PrimalDual(problem, balances=not plain)
    refuse_outer(name, problem)
    return Fista(problem, restarts=not plain) if name == "fista" else ForwardBackward(problem)
