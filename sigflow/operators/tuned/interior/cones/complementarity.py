"""A conic form's conditions of optimality: v = M u + q, with u and v in cones and uᵀv = 0.

An unknown u is an input or a constraint's multiplier, and v is its reduced cost or its slack. So M
is the quadratic term plus the skew matrix behind the G block. The unknowns are sorted: free (their
v is zero), nonnegative, second-order, semidefinite.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Flags, Integers, Vector
from sigflow.linalg.maps import as_stored
from sigflow.nonlinearities.cones import (
    Cone,
    FreeCone,
    NonnegativeCone,
    SecondOrderCone,
    SemidefiniteCone,
)
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.operators.tuned.interior.cones.ports import (
    ROTATED,
    SEMIDEFINITE,
    ConicPorts,
)
from sigflow.operators.tuned.interior.cones.scaling import group_scales
from sigflow.operators.tuned.interior.cones.unknowns import sorted_unknowns
from sigflow.problems.async_form import AsyncForm


class Complementarity:
    """The conditions, evenly scaled.

    Attributes:
        signs: 1 for an input and −1 for a multiplier.
        parts: The slices of the free, nonnegative, second-order and semidefinite unknowns.
        second_order_sizes: The number of entries of each such cone; so too `semidefinite_sizes`.
    """

    def __init__(self, form: AsyncForm, ports: ConicPorts) -> None:
        B, columns = scipy.sparse.csr_array(as_stored(form.B).array), form.shape[1]
        P = scipy.sparse.csr_array((columns, columns) if form.quadratic is None else form.quadratic)
        unknowns = sorted_unknowns(ports, columns, _direct_inputs(ports, B, P))
        port, is_multiplier, self.parts = unknowns.port, unknowns.is_multiplier, unknowns.parts
        self.signs, is_first = np.where(is_multiplier, -1.0, 1.0), ports.is_first[port]
        self.second_order_sizes, self.semidefinite_sizes = (
            np.diff(np.flatnonzero(is_first[part]), append=part.stop - part.start)
            for part in self.parts[2:]
        )

        # Each unknown's direction among the ports, as a column.
        rotation, shape = _rotation(ports, port), (len(ports.kind), len(port))
        chosen = scipy.sparse.csr_array((unknowns.sign, (port, np.arange(len(port)))), shape)
        directions = chosen @ rotation
        self._inputs = inputs = _columns_of(directions[:columns], ~is_multiplier)
        self._outputs = _columns_of(directions[columns:], is_multiplier)
        constraints = _columns_of(directions[:columns], is_multiplier).T.tocsr()
        constraints += self._outputs.T.tocsr() @ B

        self._x_origin = np.where(ports.lower == ports.upper, ports.lower, 0.0)[:columns]
        self._x_origin[port[~is_multiplier]] = unknowns.origin[~is_multiplier]
        self._row_costs = ports.cost[columns:]
        slope = ports.cost[:columns] + self._row_costs @ B + P @ self._x_origin
        levels = is_multiplier * (rotation @ (unknowns.sign * unknowns.origin))
        q = slope @ inputs + constraints @ self._x_origin - levels
        self._scale(constraints @ inputs, (inputs.T @ P @ inputs).tocsr(), q, is_first)

    def _scale(self, coupling: Any, curvature: Any, q: Vector, is_first: Flags) -> None:
        scales, self._cost_scale = group_scales(coupling, curvature, q, self.signs > 0, is_first)
        coupling.sort_indices()
        self.M = coupling - coupling.T.tocsr()
        if curvature.nnz:
            self.M += self._cost_scale * curvature
            self.M.sort_indices()
        self.M.data *= np.repeat(scales, np.diff(self.M.indptr)) * scales[self.M.indices]
        self.q = q * scales * np.where(self.signs > 0, self._cost_scale, 1.0)
        self._scales = scales

    def directions(self, u: Vector) -> tuple[Vector, Vector]:
        """The changes of the form's x and y that go with a change of the unknowns."""
        u = self._scales * u
        return self._inputs @ u, self._outputs @ u / self._cost_scale

    def point(self, u: Vector) -> tuple[Vector, Vector]:
        """The form's x and y."""
        x, y = self.directions(u)
        return x + self._x_origin, y - self._row_costs

    def pair_near(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        """u and v in their cones, from the form's x and y. Multipliers that y lacks are zero."""
        free, nonnegative = (part.stop - part.start for part in self.parts[:2])
        orders = np.sqrt(2 * self.semidefinite_sizes).astype(np.int64)
        curved = _shared(SecondOrderCone, self.second_order_sizes) + _shared(
            SemidefiniteCone, orders
        )
        cones = ConeProduct([FreeCone(free), NonnegativeCone(nonnegative), *curved])
        prices = self._outputs.T @ (y + self._row_costs) * self._cost_scale
        u = cones.nearest((self._inputs.T @ (x - self._x_origin) + prices) / self._scales)
        return u, cones.nearest_dual(self.M @ u + self.q)


def _shared(family: Callable[[int], Cone], sizes: Integers) -> list[Cone]:
    cones = {size: family(size) for size in set(sizes.tolist())}
    return [cones[size] for size in sizes.tolist()]


def _direct_inputs(ports: ConicPorts, B: Any, P: Any) -> Flags:
    """The inputs whose cone is not written as a constraint on free inputs.

    Semidefinite cones are eliminated one by one, so no entry of M may lie between two of them.
    """
    columns = B.shape[1]
    is_semidefinite = ports.kind == SEMIDEFINITE
    linked = np.diff(P.indptr) > 0
    linked[B[is_semidefinite[columns:]].indices] = True
    cone = np.cumsum(ports.is_first[:columns])
    direct = np.zeros(len(ports.kind), bool)
    direct[:columns] = ~np.isin(cone, cone[linked & is_semidefinite[:columns]])
    return direct


def _rotation(ports: ConicPorts, port: Integers) -> Any:
    """The reflection of the unknowns that makes each rotated cone a plain one."""
    size, half = len(port), np.sqrt(0.5)
    heads = np.flatnonzero(((ports.kind == ROTATED) & ports.is_first)[port])
    diagonal = np.ones(size)
    diagonal[heads], diagonal[heads + 1] = half, -half
    pairs = scipy.sparse.coo_array((np.full(len(heads), half), (heads, heads + 1)), (size, size))
    return (scipy.sparse.diags_array(diagonal) + pairs + pairs.T).tocsr()


def _columns_of(matrix: Any, chosen: Flags) -> Any:
    """The matrix with zeros in the other columns."""
    return matrix @ scipy.sparse.diags_array(chosen.astype(float), format="csr")
