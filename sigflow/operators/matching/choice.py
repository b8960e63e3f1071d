"""Which matching phase, if any, suits a form."""

from sigflow._jit import Vector
from sigflow.linalg.projectors import Projector
from sigflow.nonlinearities.linear import Box
from sigflow.operators.matching.base import Matching
from sigflow.operators.matching.boxes import BoxMatching
from sigflow.operators.matching.cones import cone_matching
from sigflow.problems.async_form import AsyncForm


def matching_for(form: AsyncForm, block: Projector, natural: Vector, limit: int) -> Matching | None:
    """`block` is the loop's G, `natural` its equilibrating weights, `limit` a factor's entries."""
    ports = form.ports()
    if isinstance(ports, Box):
        return BoxMatching(form, ports, block, natural) if block.direct else None
    return cone_matching(form, block, limit)
