"""Exact finishing: once no port changes branch the loop is affine, and one solve resolves it.

On a piecewise linear port the prox is either *stuck*, with a known value, or *sliding*, with a
known slope. Only the sliding columns and the stuck rows of B are left to solve for.
"""

import numpy as np

from sigflow._jit import Flags, Vector
from sigflow.linalg.maps import StoredMatrix, as_map, as_stored
from sigflow.linalg.projectors import projector
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Abs, Box
from sigflow.operators.base import Estimate
from sigflow.problems.async_form import AsyncForm

_RANGE = 1e5  # sliding ports get this much less impedance than is natural, and stuck ones more
_PASSES = 3


def can_finish(form: AsyncForm) -> bool:
    variables = form.inputs + form.outputs
    return form.is_stored and all(isinstance(each.function, Box | Abs) for each in variables)


def stuck_ports(ports: Nonlinearity, values: Vector, slopes: Vector, steps: Vector) -> Flags:
    """Which ports would keep their value if their signal grew a little."""
    nudged = np.empty(len(values))
    push = steps * slopes
    ports.prox(
        values + push + 1e-9 * (np.abs(values) + np.abs(push)) * np.sign(push), steps, nudged
    )
    stuck: Flags = (nudged == values) & (push != 0)
    return stuck


def resolve(
    form: AsyncForm, stuck: Flags, values: Vector, slopes: Vector, impedances: Vector, limit: int
) -> Estimate | None:
    """The fixed point of the affine loop that is nearest to the ports' values and slopes."""
    B, columns = as_map(form.B), form.shape[1]
    assert isinstance(B, StoredMatrix)
    sliding, rows = np.flatnonzero(~stuck[:columns]), np.flatnonzero(stuck[columns:])
    P = None if form.quadratic is None else as_stored(form.quadratic).part(sliding, sliding)
    weights = np.concatenate([impedances[sliding] / _RANGE, impedances[columns + rows] * _RANGE])
    block = projector(B.part(rows, sliding), P, weights, limit)
    if not block.direct:
        return None
    x, y = values[:columns].copy(), -slopes[columns:]
    for _ in range(_PASSES):
        imbalance = B.transposed_times(y) - slopes[:columns]
        if form.quadratic is not None:
            imbalance -= as_map(form.quadratic).times(x)
        change = np.concatenate([imbalance[sliding], (values[columns:] - B.times(x))[rows]])
        block.solve(change)
        x[sliding] += change[: len(sliding)]
        y[rows] -= change[len(sliding) :]
    return Estimate(x, y)
