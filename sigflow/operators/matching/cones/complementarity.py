"""A conic form's conditions of optimality: v = M u + q, with u and v in cones and uᵀv = 0.

An unknown u is an input or a constraint's multiplier, and v is its reduced cost or its slack. So M
is the quadratic term plus the skew matrix behind the G block. The unknowns are sorted: free (their
v is zero), nonnegative, second-order, semidefinite.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Integers, Vector
from sigflow.operators.matching.cones.ports import (
    INTERVAL,
    ROTATED,
    SECOND_ORDER,
    SEMIDEFINITE,
    ConicPorts,
)
from sigflow.operators.matching.cones.scaling import group_scales
from sigflow.problems.async_form import AsyncForm


class _Run(NamedTuple):
    """Unknowns of one kind, each of which is `sign` times (its port − `origin`), or prices that."""

    chosen: Flags
    is_multiplier: bool
    sign: float
    origin: Vector


class Complementarity:
    """The conditions, evenly scaled.

    Attributes:
        signs: 1 for an input and −1 for a multiplier.
        parts: The slices of the free, nonnegative, second-order and semidefinite unknowns.
        second_order_sizes: The number of entries of each such cone; so too `semidefinite_sizes`.
    """

    def __init__(self, form: AsyncForm, ports: ConicPorts) -> None:
        B = scipy.sparse.csr_array(form.B)
        columns = B.shape[1]
        P = scipy.sparse.csr_array((columns, columns) if form.quadratic is None else form.quadratic)
        kinds = _runs(ports, columns, _direct_inputs(ports, B, P))
        runs = [run for kind in kinds for run in kind]
        members = [np.flatnonzero(run.chosen) for run in runs]
        counts, port = [len(each) for each in members], np.concatenate(members)
        is_multiplier = np.repeat([run.is_multiplier for run in runs], counts)
        origin = np.concatenate([run.origin[run.chosen] for run in runs])
        self.signs = np.where(is_multiplier, -1.0, 1.0)
        self._sort_cones(ports.is_first[port], kinds)

        directions = _directions(ports, port, np.repeat([run.sign for run in runs], counts))
        inputs = (directions[:columns] * ~is_multiplier).tocsr()
        outputs = (directions[columns:] * is_multiplier).tocsr()
        constraints = (directions[:columns] * is_multiplier).T + outputs.T @ B
        self._x_origin = np.where(ports.lower == ports.upper, ports.lower, 0.0)[:columns]
        self._x_origin[port[~is_multiplier]] = origin[~is_multiplier]
        self._row_costs = ports.cost[columns:]
        slope = ports.cost[:columns] + B.T @ self._row_costs + P @ self._x_origin
        levels = _turned(ports, port, origin) * np.repeat([run.sign for run in runs], counts)
        q = inputs.T @ slope + constraints @ self._x_origin - is_multiplier * levels
        coupling = constraints @ inputs
        curvature = inputs.T @ P @ inputs

        self._scale(coupling, curvature, q, ports.is_first[port], inputs, outputs)

    def _sort_cones(self, is_first: Flags, kinds: list[list[_Run]]) -> None:
        ends = np.cumsum([0] + [sum(int(run.chosen.sum()) for run in kind) for kind in kinds])
        self.parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        self.second_order_sizes, self.semidefinite_sizes = (
            np.diff(np.flatnonzero(is_first[part]), append=part.stop - part.start)
            for part in self.parts[2:]
        )

    def _scale(
        self, coupling: Any, curvature: Any, q: Vector, is_first: Flags, inputs: Any, outputs: Any
    ) -> None:
        skew = (coupling - coupling.T).tocsr()
        scales, cost_scale = group_scales(skew, curvature.tocsr(), q, self.signs, is_first)
        self.M = (skew + cost_scale * curvature).tocsr()
        self.M.eliminate_zeros()
        self.M.sum_duplicates()
        self.M.data *= np.repeat(scales, np.diff(self.M.indptr)) * scales[self.M.indices]
        self.q = q * scales * np.where(self.signs > 0, cost_scale, 1.0)
        self._inputs, self._outputs = inputs, outputs
        self._scales, self._cost_scale = scales, cost_scale

    def directions(self, u: Vector) -> tuple[Vector, Vector]:
        """The changes of the form's x and y that go with a change of the unknowns."""
        u = self._scales * u
        return self._inputs @ u, self._outputs @ u / self._cost_scale

    def point(self, u: Vector) -> tuple[Vector, Vector]:
        """The form's x and y."""
        x, y = self.directions(u)
        return x + self._x_origin, y - self._row_costs


def _direct_inputs(ports: ConicPorts, B: Any, P: Any) -> Flags:
    """The inputs whose cone is not written as a constraint on free inputs.

    Semidefinite cones are eliminated one by one, so no entry of M may lie between two of them.
    """
    columns = B.shape[1]
    is_semidefinite = ports.kind == SEMIDEFINITE
    linked = abs(B).T @ is_semidefinite[columns:] + abs(P) @ is_semidefinite[:columns] > 0
    linked |= np.diff(P.indptr) > 0
    cone = np.cumsum(ports.is_first[:columns])
    direct = np.zeros(len(ports.kind), bool)
    direct[:columns] = ~np.isin(cone, cone[linked & is_semidefinite[:columns]])
    return direct


def _runs(ports: ConicPorts, columns: int, direct: Flags) -> list[list[_Run]]:
    """The free, the nonnegative, the second-order and the semidefinite unknowns."""
    lower, upper, zero = ports.lower, ports.upper, np.zeros(len(direct))
    is_input, is_interval = np.arange(len(direct)) < columns, ports.kind == INTERVAL
    is_fixed = lower == upper
    floored = is_interval & ~is_fixed & (lower > -np.inf)
    capped = is_interval & ~is_fixed & (upper < np.inf)
    is_free = is_input & (~direct | ((lower == -np.inf) & (upper == np.inf)))

    def on_both_sides(chosen: Flags) -> list[_Run]:
        return [_Run(chosen & direct, False, 1, lower), _Run(chosen & ~direct, True, 1, lower)]

    return [
        [_Run(is_free, False, 1, zero), _Run(is_fixed & ~is_input, True, 1, lower)],
        [
            *on_both_sides(floored),
            _Run(capped & direct & ~floored, False, -1, upper),
            _Run(capped & (floored | ~direct), True, -1, upper),
        ],
        on_both_sides((ports.kind == SECOND_ORDER) | (ports.kind == ROTATED)),
        on_both_sides(ports.kind == SEMIDEFINITE),
    ]


def _rotation(ports: ConicPorts, port: Integers) -> Any:
    """The reflection of the unknowns that makes each rotated cone a plain one."""
    size, half = len(port), np.sqrt(0.5)
    heads = np.flatnonzero(((ports.kind == ROTATED) & ports.is_first)[port])
    diagonal = np.ones(size)
    diagonal[heads], diagonal[heads + 1] = half, -half
    pairs = scipy.sparse.coo_array((np.full(len(heads), half), (heads, heads + 1)), (size, size))
    return scipy.sparse.diags_array(diagonal) + pairs + pairs.T


def _turned(ports: ConicPorts, port: Integers, values: Vector) -> Vector:
    return _rotation(ports, port) @ values


def _directions(ports: ConicPorts, port: Integers, signs: Vector) -> Any:
    """A column for each unknown: its direction among the ports."""
    places = port, np.arange(len(port))
    chosen = scipy.sparse.csr_array((signs, places), (len(ports.kind), len(port)))
    return (chosen @ _rotation(ports, port)).tocsr()
