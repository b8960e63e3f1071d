"""`vertex=True`: a crossover proposes corners, and the checks decide."""

from typing import Any, NamedTuple

import numpy as np

from sigflow.checks.base import OptimalityCheck
from sigflow.checks.polyhedral.check import PolyhedralCheck
from sigflow.checks.polyhedral.vertex import vertex_of
from sigflow.linalg.deadline import CutShort, checkpoint, deadline
from sigflow.linalg.ldl import TooMuchFill
from sigflow.operators.base import EXACT, NEARLY_EXACT
from sigflow.operators.simplex.crossover import Crossover
from sigflow.operators.simplex.method import OutOfSteps
from sigflow.problems.base import Assessment
from sigflow.problems.result import Vertex
from sigflow.runtime.controller import Controller

_LINE = "the feasible set holds a line, so it has no vertex"
_INEXACT = "no vertex passed the check"


class Finding(NamedTuple):
    """The best optimal point, which is a vertex if `vertex` is not None."""

    point: Assessment
    vertex: Vertex | None
    details: dict[str, Any]


def find_vertex(
    check: OptimalityCheck | None, point: Assessment, tol: float, controller: Controller
) -> Finding:
    """Go from an optimal point of a linear program to a vertex, in the time that is left."""
    assert isinstance(check, PolyhedralCheck)
    scales = check.scales.units.copy()
    scales[len(check.c) :] **= -1
    search = Crossover(check.A.sparse(), scales)
    is_free = (check.lower == -np.inf) & (check.upper == np.inf)
    vertex, reason = None, _INEXACT
    try:
        with deadline(lambda: controller.interrupt.is_pressed or controller.is_out_of_time()):
            checkpoint()
            for x, y, is_basic in search.corners(
                check.c, check.lower, check.upper, point.x, point.y
            ):
                corner = check.assess(x, y)
                error = corner.residuals.worst
                if error > (min(tol, NEARLY_EXACT) if vertex is None else point.residuals.worst):
                    continue
                if (is_free & ~is_basic).any():
                    point, reason = corner, _LINE
                    break
                if (found := vertex_of(check, is_basic)) is not None:
                    point, vertex = corner, found
                    if error <= EXACT:
                        break
    except CutShort:
        is_pressed = controller.interrupt.is_pressed
        reason = "the search was interrupted" if is_pressed else "the time limit was reached"
    except TooMuchFill:
        reason = "the factors of a basis would take too much memory"
    except OutOfSteps:
        reason = "the pivots made no progress"
    details: dict[str, Any] = {"crossover_steps": search.state.steps}
    return Finding(point, vertex, details if vertex else details | {"no_vertex": reason})
