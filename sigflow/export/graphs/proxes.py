"""The call in `c/proxes.c` for each nonlinearity. A new one needs its C, and a line of `_CALLS`."""

from typing import Any

import numpy as np

from sigflow import nonlinearities as nl
from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow._jit.cache import is_ours
from sigflow.export.graphs.writer import Lines, Writer, offset
from sigflow.export.source import call
from sigflow.graph.blocks.agents import Matched
from sigflow.graph.circuit import Respond
from sigflow.nonlinearities.cones.orthants import IntervalCone
from sigflow.nonlinearities.cones.product import ConeProduct
from sigflow.nonlinearities.rounding import Rounding
from sigflow.nonlinearities.stack import Stack
from sigflow.nonlinearities.tilted import Tilted

# The C function, and what it takes between the size and the vector: the step, or attributes.
_CALLS: dict[type, str] = {
    nl.Abs: "prox_abs step weight",
    nl.Box: "prox_box step lower upper cost",
    nl.ElasticNet: "prox_elastic_net step l1 l2",
    nl.ExponentialCone: "project_exponential_cone",
    nl.HalfSpace: "project_plane normal level least_multiplier",
    nl.Huber: "prox_huber step delta weight center",
    nl.Hyperplane: "project_plane normal level least_multiplier",
    nl.L1Ball: "project_l1_ball radius",
    nl.L2Ball: "project_l2_ball radius center",
    nl.LogBarrier: "prox_log_barrier step weight",
    nl.Logistic: "prox_logistic step labels weight",
    nl.PowerCone: "project_power_cone alpha",
    nl.RotatedCone: "project_rotated_cone",
    nl.SecondOrderCone: "project_second_order_cone",
    nl.Simplex: "project_simplex total",
    nl.SquaredHinge: "prox_squared_hinge step labels weight",
    nl.SumSquares: "prox_sum_squares step weight center",
    IntervalCone: "project_interval lower upper",
    Rounding: "quantize unit half to_nearest to_floor wraps",
}


class Proxes:
    """Writes the code that replaces a vector by its prox, for one operation."""

    def __init__(self, writer: Writer, op: Respond) -> None:
        self._writer, self._op, self._number = writer, op, writer.source.number

    def of(self, function: nl.Nonlinearity, steps: Vector, z: str) -> Lines:
        """There is a step for each entry, and those of entries that the prox couples are equal."""
        match function if is_ours(type(function).__module__) else None:
            case Stack() as stack:
                for part, start, stop in stack.runs():
                    yield from self.of(part, steps[start:stop], offset(z, start))
            case Matched() as matched:
                yield from self.of(matched.function, steps / matched.impedances, z)
            case Tilted() as tilted:
                yield from self._add(-1, "cost", steps * tilted.cost, z)
                yield from self.of(tilted.function, steps, z)
            case ConeProduct() as product:
                yield from self._add(-1, "cost", steps * product.cost + product.apex, z)
                yield from self._cones(product, z)
                yield from self._add(1, "apex", product.apex, z)
            case nl.L2Norm() as norm:
                starts = np.cumsum([0, *norm.lengths])
                thresholds = self._table("thresholds", steps[starts[:-1]] * norm.weight)
                places = self._table("starts", starts, "index_t")
                yield call("prox_l2_norm", len(norm.lengths), places, thresholds, z)
            case _ if function.separable and len(set(steps)) > 1:
                each = self._call(
                    function, 1, f"{z} + k", f"{self._table('steps', steps)}[k]", " + k"
                )
                yield f"for (int k = 0; k < {len(steps)}; k++) {each}"
            case _:
                yield self._call(function, len(steps), z, self._number(steps.max(initial=0)))

    def _call(
        self, function: nl.Nonlinearity, n: object, z: str, step: str = "", entry: str = ""
    ) -> str:
        kind = next((each for each in type(function).__mro__ if each in _CALLS), None)
        if isinstance(function, nl.SemidefiniteCone):
            raise InputError("a SemidefiniteCone needs eigenvalues")
        if kind is None or not is_ours(type(function).__module__):
            raise InputError(f"{function.label} is a Python function")

        def argument(field: str) -> object:
            if isinstance(value := getattr(function, field), np.ndarray):
                return self._table(field, value) + entry
            return int(value) if isinstance(value, bool | np.bool_) else self._number(value)

        name, *fields = _CALLS[kind].split()
        return call(name, n, *(step if each == "step" else argument(each) for each in fields), z)

    def _cones(self, product: ConeProduct, z: str) -> Lines:
        """A loop over the cones of each family."""
        sizes = np.diff(product.starts)
        for family, cone in enumerate(product.families):
            members = np.flatnonzero(product.family_of == family)
            if len(members) == 1:
                yield self._call(cone, sizes[members[0]], offset(z, product.starts[members[0]]))
            elif len(members):
                starts = self._table("starts", product.starts[members], "index_t")
                lengths = self._table("sizes", sizes[members], "index_t")
                each = self._call(cone, f"(int){lengths}[k]", f"{z} + {starts}[k]")
                yield f"for (int k = 0; k < {len(members)}; k++) {each}"

    def _add(self, factor: float, role: str, values: Any, z: str) -> Lines:
        if values.any():
            yield call("mix", len(values), 1, z, self._number(factor), self._table(role, values), z)

    def _table(self, role: str, values: Any, ctype: str = "real") -> str:
        return self._writer.table(self._op, role, values, ctype)
