"""The set-up for a form with curved cones: their families, and the KKT matrix that they shape."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Integers
from sigflow.linalg.ldl import TooMuchFill
from sigflow.linalg.maps import as_stored
from sigflow.linalg.refinement import SaddleMatrix
from sigflow.operators.tuned.interior.cones.base import CurvedCones, Terms
from sigflow.operators.tuned.interior.cones.nonsymmetric import NonsymmetricCones
from sigflow.operators.tuned.interior.cones.ports import (
    INTERVAL,
    NONSYMMETRIC,
    ROTATED,
    SECOND_ORDER,
    SEMIDEFINITE,
    ConicPorts,
    conic_ports,
)
from sigflow.operators.tuned.interior.cones.second_order import SecondOrderCones
from sigflow.operators.tuned.interior.cones.semidefinite import SemidefiniteCones
from sigflow.operators.tuned.interior.kkt import ConicKKT
from sigflow.operators.tuned.interior.point import Point
from sigflow.operators.tuned.stage import Workspace
from sigflow.problems.async_form import AsyncForm

_COPIES = 5  # B's entries are held this many times over, beside the factor
_MOST_REACH = 1e3


class ConicSetUp:
    """Raises `TooMuchFill` if the factor would be too large.

    Attributes:
        cost: The operations that the cones' scalings add to a step.
        reach: How many times larger than the data's entries the slacks and forces should start.
        recentrings: How many further correctors are worth trying in a step.
    """

    def __init__(self, workspace: Workspace, ports: ConicPorts) -> None:
        form = workspace.form
        B = as_stored(form.B).sparse().array
        P = None if form.quadratic is None else as_stored(form.quadratic).sparse().array
        self._copied = copied = _linked_inputs(ports, B, P)
        ports, natural = ports.with_copies(copied), workspace.natural
        if len(copied):
            B = scipy.sparse.vstack(
                [B, scipy.sparse.eye_array(B.shape[1], format="csr")[copied]], format="csr"
            )
        groups = _groups(ports, B.shape[1])
        self.point = point = Point(
            SaddleMatrix(
                as_stored(B if len(copied) else form.B),
                None if P is None else as_stored(form.quadratic),
            ),
            np.append(natural, natural[copied]),
            np.concatenate([np.zeros(0, np.int64), *groups]),
        )
        self.terms, first = Terms(len(point.v)), 0
        self.cones = cones = list[CurvedCones]()
        for own in groups:
            starts = np.append(np.flatnonzero(ports.is_first[own]), len(own))
            place, kinds = (
                (point, self.terms, slice(first, first + len(own))),
                ports.kind[own[starts[:-1]]],
            )
            if kinds[0] == SEMIDEFINITE:
                constant = ports.cost if own[0] < B.shape[1] else ports.lower
                cones.append(SemidefiniteCones(*place, starts, B, constant))
            elif kinds[0] == NONSYMMETRIC:
                cones.append(NonsymmetricCones(*place, ports.alpha[own[starts[:-1]]]))
            else:
                cones.append(SecondOrderCones(*place, starts, kinds == ROTATED))
            first += len(own)
        self._form, self._ports = form, ports
        point.pose(ports.lower, ports.upper, ports.cost)
        self.kkt = ConicKKT(point, B, P, cones, workspace.tuning.factor_limit)
        self.cost = sum(each.cost for each in cones)
        # A sum of the data's matrices may have eigenvalues far beyond their entries.
        reach, self.recentrings = [1.0, 1.0], 2
        for each in cones:
            if isinstance(each, SemidefiniteCones):
                reach[each.is_input] = min(each.largest_order**3.0, _MOST_REACH)
                self.recentrings = 1
        self.reach = reach[0], reach[1]

    def ports_of(self, form: AsyncForm) -> ConicPorts:
        """The bounds and costs of a form with the same matrices and cones."""
        if form is not self._form:
            ports = conic_ports(form.inputs + form.outputs)
            assert ports is not None
            self._form, self._ports = form, ports.with_copies(self._copied)
        return self._ports


def conic_set_up(workspace: Workspace) -> ConicSetUp | None:
    """None if some port is in neither an interval nor a known cone, or if no factor fits."""
    form = workspace.form
    ports = conic_ports(form.inputs + form.outputs)
    if ports is None or as_stored(form.B).size > workspace.tuning.factor_limit / _COPIES:
        return None
    try:
        return ConicSetUp(workspace, ports)
    except TooMuchFill:
        return None


def _groups(ports: ConicPorts, columns: int) -> list[Integers]:
    """The ports of each family: one for each kind of curved cone on each side of B."""
    kinds = np.where(ports.kind == ROTATED, SECOND_ORDER, ports.kind)
    kinds[columns:] *= -1
    return [np.flatnonzero(kinds == kind) for kind in np.unique(kinds[kinds != INTERVAL])]


def _linked_inputs(ports: ConicPorts, B: Any, P: Any) -> Integers:
    """The inputs whose cone has to be put on a copy of them among the outputs.

    Semidefinite cones are eliminated one by one, so no entry of K may lie between two of them.
    """
    columns, is_semidefinite = B.shape[1], ports.kind == SEMIDEFINITE
    if not is_semidefinite[:columns].any():
        return np.zeros(0, np.int64)
    linked = np.zeros(columns, bool) if P is None else np.diff(P.indptr) > 0
    linked[B[is_semidefinite[columns:]].indices] = True
    cone = np.cumsum(ports.is_first[:columns])
    return np.flatnonzero(np.isin(cone, cone[linked & is_semidefinite[:columns]]))
