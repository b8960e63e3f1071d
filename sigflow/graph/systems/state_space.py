"""The state space of a linear graph."""

from typing import Any

import numpy as np
import scipy.signal

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.blocks import Homotopy, Input, Output
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.passes.settling import without_errors
from sigflow.graph.systems.dynamics import Dynamics, Unmodelled
from sigflow.graph.wiring import Port, Wiring


def state_space(wiring: Wiring) -> Any:
    flat = flatten(wiring)
    checks.check(flat)
    inputs, outputs = flat.names_of(Input), flat.names_of(Output)
    try:
        dynamics = Dynamics(without_errors(flat), inputs, outputs)
        _require_linear(dynamics)
        whole = dynamics.into([*dynamics.delays, *outputs], [Port(name, "out") for name in inputs])
    except Unmodelled as reason:
        raise InputError(f"the graph has no state space: {reason}") from None
    n, eta = len(dynamics.p), dynamics.relaxation
    whole[:n] *= eta[:, np.newaxis]
    whole[:n, :n] += np.diag(1 - eta)
    return scipy.signal.StateSpace(whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:], dt=1)


def _require_linear(dynamics: Dynamics) -> None:
    for name in dynamics.nonlinear:
        varies = isinstance(dynamics.wiring.blocks[name], Homotopy)
        raise Unmodelled(f"block {name!r} {'changes with time' if varies else 'is nonlinear'}")
    for name, delay in dynamics.delays.items():
        if not delay.is_synchronous:
            raise Unmodelled(f"block {name!r} fires at random")
