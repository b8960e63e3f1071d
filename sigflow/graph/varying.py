"""A solver graph whose costs, bounds or right sides arrive on an input."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Flags, Integers, Vector
from sigflow.graph.blocks import Block, Constant, Gain, Input, Prox, Reflection, Sum
from sigflow.graph.blocks.base import as_positions
from sigflow.graph.wiring import Port, Wiring
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.differentiable import SumSquares
from sigflow.nonlinearities.linear import Box
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.conic import ConeProgram

_ON_COLUMNS, _ON_ROWS = ("c", "lower", "upper"), ("row_lower", "row_upper", "rhs")


def as_varying(varying: Any, shape: tuple[int, int]) -> dict[str, Integers]:
    """The indices that vary, for each kind of data, in the order of the parameters."""
    keys = _ON_COLUMNS + _ON_ROWS
    if not isinstance(varying, Mapping) or not varying or not set(varying) <= set(keys):
        raise InputError(f"varying must map some of {', '.join(keys)} to indices, not {varying!r}")
    checked = {key: as_positions(f"varying[{key!r}]", each) for key, each in varying.items()}
    for key, indices in checked.items():
        count, unit = (shape[0], "rows") if key in _ON_ROWS else (shape[1], "columns")
        if (indices >= count).any():
            raise InputError(
                f"varying[{key!r}] holds {indices.max()}, but there are {count} {unit}"
            )
        if len(np.unique(indices)) < len(indices):
            raise InputError(f"varying[{key!r}] holds an index twice")
        if key in ("row_lower", "row_upper") and np.isin(indices, checked.get("rhs", [])).any():
            raise InputError(f"a row cannot vary both in rhs and in {key}")
    return checked


class Parameters:
    """Wires reflections that follow the input `"parameters"`, from blocks that do not change.

    If f becomes f(z − s) + t z, its reflection m(d) becomes m(d − s − t) + s − t. So right sides
    and costs need only sums. A bound that varies is taken out of its box, and clips afterwards.

    Attributes:
        form: The problem, less the bounds that vary.
        clipped: The ports that have such a bound.
    """

    def __init__(self, wiring: Wiring, problem: Problem, varying: Any) -> None:
        form = problem.async_form()
        rows, columns = form.shape
        self._wiring, self._sense = wiring, -1.0 if getattr(problem, "maximize", False) else 1.0
        # For each kind of data and each port, the parameter that it takes, or −1.
        self._taken = {kind: np.full(rows + columns, -1) for kind in ("c", "lower", "upper", "rhs")}
        nominal: list[float] = []
        for key, indices in as_varying(varying, form.shape).items():
            ports = indices + columns * (key in _ON_ROWS)
            self._taken[key.removeprefix("row_")][ports] = len(nominal) + np.arange(len(ports))
            values = _nominal(problem, form, key)[ports]
            if np.isnan(values).any():
                need = (
                    "an equality or a least-squares term"
                    if key == "rhs"
                    else "a variable or row of a linear or quadratic program"
                )
                index = indices[np.isnan(values)][0]
                raise InputError(f"varying[{key!r}] holds {index}, which is not {need}")
            nominal += list(values)
        self._count = len(nominal)
        self._change = wiring.add("parameters", Input(self._count))
        if any(nominal):
            usual = wiring.add("nominal", Constant(nominal))
            self._change = wiring.add("change", Sum(1, -1), self._change, usual)
        lower, upper = self._taken["lower"] >= 0, self._taken["upper"] >= 0
        self.clipped: Flags = lower | upper
        opened, start = {}, 0
        for name, size, box in form.inputs + form.outputs:
            span, start = slice(start, start + size), start + size
            if isinstance(box, Box):
                bounds = (
                    np.where(lower[span], -np.inf, box.lower),
                    np.where(upper[span], np.inf, box.upper),
                )
                opened[name] = Box(*bounds, box.cost) if self.clipped[span].any() else box
        self.form = form.replace(**opened)

    def reflect(self, name: str, m: Reflection, d: Port, ports: Integers) -> Port:
        """Add m on these ports of G, with what moves it. Returns c."""

        def add(role: str, block: Block, *drivers: Port) -> Port:
            return self._wiring.add(self._wiring.free_name(f"{role}{name}"), block, *drivers)

        def spread(kind: str) -> list[Port]:
            """The signal that has each port's parameter of this kind, if any port has one."""
            taken = self._taken[kind][ports]
            if not len(at := np.flatnonzero(taken >= 0)):
                return []
            if np.array_equal(taken, np.arange(self._count)):
                return [self._change]
            shape = len(ports), self._count
            picks = scipy.sparse.csr_array((np.ones(len(at)), (at, taken[at])), shape)
            return [add(f"{kind}_", Gain(picks), self._change)]

        sign, s, t = -1.0 if m.output else 1.0, spread("rhs"), spread("c")
        moves, weights = s + t, np.array([1.0] * len(s) + [self._sense] * len(t))
        c = add("", m, add("into_", Sum(1, *-weights), d, *moves) if moves else d)
        if moves:
            weights[len(s) :] *= -1
            c = add("from_", Sum(1, *sign * weights), c, *moves)
        excesses = []
        for kind, limit in ("lower", "upper"), ("upper", "lower"):
            for bound in spread(
                kind
            ):  # the prox is z = (d + sign · c) / 2, and moves by the excess
                gap = add(f"to_{kind}_", Sum(1, -0.5, -0.5 * sign), bound, d, c)
                room = np.inf if kind == "lower" else -np.inf
                box = Box(**{kind: 0, limit: np.where(self._taken[kind][ports] >= 0, room, 0)})
                excesses.append(add(f"past_{kind}_", Prox(box), gap))
        return add("clipped_", Sum(1, *[2 * sign] * len(excesses)), c, *excesses) if excesses else c


def _nominal(problem: Problem, form: AsyncForm, key: str) -> Vector:
    """For each port, the value of this data that the blocks hold, or NaN if it has none."""
    rows, columns = form.shape
    if key == "c" and hasattr(problem, "c"):
        return np.concatenate([problem.c, np.zeros(rows)])
    if key == "rhs" and isinstance(problem, ConeProgram):
        return np.concatenate([np.zeros(columns), problem.b])
    variables = form.inputs + form.outputs
    return np.concatenate([np.full(size, _held(function, key)) for _, size, function in variables])


def _held(function: Nonlinearity, key: str) -> Any:
    if key == "rhs" and isinstance(function, SumSquares):
        return function.center
    if not isinstance(function, Box):
        return np.nan
    if key == "rhs":
        return np.where(function.lower == function.upper, function.lower, np.nan)
    return function.cost if key == "c" else 0.0
