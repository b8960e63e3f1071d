"""The phase as the tuned loop sees it: when it is worth its cost, and when it is spent."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix
from sigflow._jit import Vector
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import LinearMap
from sigflow.linalg.projectors import Projector
from sigflow.operators.base import Estimate
from sigflow.operators.tuned.interior.base import Matching
from sigflow.operators.tuned.interior.cones.complementarity import Complementarity
from sigflow.operators.tuned.interior.cones.equations import MatchedBlock
from sigflow.operators.tuned.interior.cones.newton import CentralPath
from sigflow.operators.tuned.interior.cones.ports import SEMIDEFINITE, ConicPorts, conic_ports
from sigflow.problems.async_form import AsyncForm

_USUAL_STEPS = 15
_OVERHEAD, _CHECK = 3e6, 3e4  # Python's share of a step, and of an iteration of the loop
_COPIES = 5  # B's entries are held this many times over, beside the factor
_MOST_STEPS = 300
_SOLVED = 1e-9  # κ / τ at which a search for a certificate has shown that there is none


def cone_matching(form: AsyncForm, block: Projector, limit: int) -> Matching | None:
    """The phase, if every port is in a box or in one of the package's own cones."""
    ports = conic_ports(form.inputs + form.outputs)
    if ports is None or isinstance(form.B, LinearMap) or form.B.size > limit / _COPIES:
        return None
    return ConeMatching(form, ports, _cost(form.B, ports, block), limit)


class ConeMatching(Matching):
    """Follows the central path until rounding stops it.

    If the path led away from any solution, but to no certificate that the check accepted, two
    cleaner searches follow: with no cost, for a proof of infeasibility, and with no right sides,
    for a ray.
    """

    def __init__(self, form: AsyncForm, ports: ConicPorts, cost: float, limit: int) -> None:
        self._form, self._ports, self.cost, self._limit = form, ports, cost, limit
        self._estimate = Estimate(np.zeros(form.shape[1]), np.zeros(form.shape[0]))
        self._estimates = itertools.islice(self._follow(), _MOST_STEPS)

    def step(self) -> None:
        estimate = next(self._estimates, None)
        self._estimate, self.spent = estimate or self._estimate, estimate is None

    def estimate(self) -> Estimate:
        return self._estimate

    def _follow(self) -> Iterator[Estimate]:
        system = Complementarity(self._form, self._ports)
        try:
            block = MatchedBlock(system, self._limit)
        except TooMuchFill:
            return
        path = CentralPath(system, block, system.q)
        if self.hint is not None:
            path.start_near(*system.pair_near(self.hint.x, self.hint.y))
        while path.step():
            x, y = system.point(path.u / path.tau)
            yield Estimate(x, y, *_directions(system, path))
        if path.kappa <= path.tau:
            return
        for side in (-1, 1):
            path = CentralPath(system, block, system.q * (system.signs == side))
            while path.step() and path.kappa > _SOLVED * path.tau:
                yield Estimate(*self._estimate[:2], *_directions(system, path))


def _directions(system: Complementarity, path: CentralPath) -> list[list[Vector]]:
    return [[each] for each in system.directions(path.u)] if path.kappa > path.tau else []


def _cost(B: AnyMatrix, ports: ConicPorts, block: Projector) -> float:
    """The phase's work, as that of the block's solves in an equally long run of the loop."""
    cone = np.cumsum(ports.is_first) - 1
    is_semidefinite = ports.kind == SEMIDEFINITE
    orders = np.sqrt(2 * np.bincount(cone, is_semidefinite))
    projection = float((3 * orders**3 + 300 * orders**2).sum())
    complement = 0.0
    if is_semidefinite.any():
        rows, columns = scipy.sparse.coo_array(B).coords
        ends = columns, rows + B.shape[1]
        for own, other in (ends, ends[::-1]):
            inside = is_semidefinite[own]
            pairs = np.unique(cone[own[inside]] * len(cone) + other[inside])
            terms = np.bincount(pairs // len(cone)).astype(float)
            complement += float((terms**3 / 30 + 40 * terms**2).sum())
    iteration = block.solve_cost + projection + 20.0 * len(cone) + _CHECK
    step = 2 * block.factor_cost + complement + 6 * projection + 10 * block.solve_cost
    return (
        _USUAL_STEPS
        * (step + 600.0 * len(cone) + 200.0 * B.size + _OVERHEAD)
        / iteration
        * block.solve_cost
    )
