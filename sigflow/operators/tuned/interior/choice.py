"""Which matching phase, if any, suits a form."""

import numpy as np

from sigflow.linalg.maps import StoredMatrix, as_map
from sigflow.nonlinearities.linear import Abs, Box
from sigflow.operators.tuned.interior.base import Matching
from sigflow.operators.tuned.interior.boxes import BoxMatching
from sigflow.operators.tuned.loop.stage import TunedLoop
from sigflow.operators.tuned.semismooth.stage import BranchMatching


def matching_for(loop: TunedLoop, limit: int) -> Matching | None:
    """`limit` is the most entries that a factor may hold."""
    form, block, natural = loop.form, loop.block, loop.impedances.natural
    ports = form.ports()
    if isinstance(ports, Box):
        suits = block.direct and len(natural) > 0
        return BoxMatching(form, ports, block, natural, loop.block_weights()) if suits else None
    match [each.function for each in form.inputs], [each.function for each in form.outputs]:
        case [Abs() as f], [Box() as g] if np.array_equal(g.lower, g.upper):
            B = as_map(form.B)
            if isinstance(B, StoredMatrix) and form.quadratic is None:
                return BranchMatching(B, f, g.lower, natural, limit)
    from sigflow.operators.tuned.interior.cones import cone_matching

    return cone_matching(form, block, limit)
