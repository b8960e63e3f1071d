"""From a problem to the signal-flow graph whose fixed points solve it."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_vector
from sigflow._jit import Flags
from sigflow.graph.affine_ports import resolvable_ports
from sigflow.graph.blocks import Anchor, Block, Delay, Homotopy, Join, Reflection, Scattering, Split
from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.partition import partitioned_graph
from sigflow.graph.recasting import recast_form
from sigflow.graph.wiring import Port, Wiring
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem

_ANCHORED = {"anchor": Anchor(), "D": Delay()}
_AVERAGED = {"D": Delay(relaxation=0.5)}


def synthesize(
    problem: Problem,
    p: Any = None,
    *,
    relaxation: Any = None,
    homotopy: Callable[[int], float] | Sequence[float] | None = None,
    recast: bool = False,
    blocks: int | None = None,
    tuning: Tuning | None = None,
    dense_limit: int | None = None,
) -> Graph:
    """The graph d = G c, c = m(d) of a problem. Without p, the tuned graph that `solve` runs.

    The linear block is `"G"`. A variable x has the nonlinearity `"m_x"` and the delay `"D_x"`, and
    its part of d is the signal `"G.x"`.

    Args:
        problem: Anything with an asynchronous form.
        p: The chance that a delay fires at a tick: one for all ports, or one for each. The graph
            is then the plain asynchronous structure, in which affine ports have no delay.
        relaxation: With p, the delays' η.
        homotopy: With p, a schedule α(k) that scales m; see `blocks.Homotopy`.
        recast: Give a linear program's costs, bounds and right sides each a port of their own.
        blocks: Partition the problem among this many G blocks.
        tuning: The switches of the tuned graph, as a `methods.TunedGraph`.
        dense_limit: The most entries of any dense matrix; see `Graph.dense_limit`.

    >>> import sigflow as sf
    >>> pursuit = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])
    >>> list(sf.synthesize(pursuit, p=0.4).blocks)
    ['G', 'm_x', 'D_x', 'm_b']
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a problem such as a LinearProgram, not {type(problem).__name__}"
        )
    if tuning is not None and not isinstance(tuning, Tuning):
        raise InputError(f"tuning must be a sigflow.methods.TunedGraph, not {tuning!r}")
    if homotopy is not None and (p is None or blocks is not None):
        raise InputError("a homotopy needs p and one G block; the tuned graph has its own anchor")
    if blocks is not None and recast:
        raise InputError("recast and blocks cannot be combined")
    graph = Graph() if blocks is None else partitioned_graph(problem, blocks, p, relaxation)
    graph.tuning = tuning
    if dense_limit is not None:
        graph.dense_limit = dense_limit
    if blocks is not None:
        return graph

    wiring = wiring_of(graph)
    form = recast_form(problem) if recast else problem.async_form()
    if p is not None:
        _wire_asynchronous(wiring, form, p, 1.0 if relaxation is None else relaxation, homotopy)
    elif relaxation is not None:
        raise InputError("a relaxation needs p; the tuned graph has its anchor instead")
    else:
        graph.tuning = tuning or Tuning()
        _wire_tuned(wiring, form, graph.tuning)
    if recast:
        wiring.solution = ((wiring.drivers("G")["x1"], Port("G", "x1")),)
    return graph


def _add_scattering(wiring: Wiring, form: AsyncForm) -> Scattering:
    inputs = {each.name: each.size for each in form.inputs}
    outputs = {each.name: each.size for each in form.outputs}
    block = Scattering.trusting(form.B, inputs, outputs, form.quadratic)
    wiring.add("G", block)
    return block


def _chain(wiring: Wiring, signal: Port, variable: str, stages: dict[str, Block]) -> Port:
    for role, block in stages.items():
        signal = wiring.add(wiring.free_name(f"{role}_{variable}"), block, signal)
    return signal


def _wire_tuned(wiring: Wiring, form: AsyncForm, tuning: Tuning) -> None:
    G = _add_scattering(wiring, form)
    stages = _ANCHORED if tuning.anchor else _AVERAGED
    for name, _, function in form.inputs + form.outputs:
        m = Reflection(function, output=name in G.row_ports)
        wiring.wire(_chain(wiring, Port("G", name), name, {**stages, "m": m}), Port("G", name))


def _wire_asynchronous(
    wiring: Wiring, form: AsyncForm, p: Any, relaxation: Any, homotopy: Any
) -> None:
    G = _add_scattering(wiring, form)
    Delay(p, relaxation)  # refuse bad values even if every port turns out to be affine
    total = sum(form.shape)
    p, relaxation = as_vector("p", p, total), as_vector("relaxation", relaxation, total)
    resolved = resolvable_ports(form, G, wiring.dense_limit)
    softening = {} if homotopy is None else {"homotopy": Homotopy(homotopy)}

    def delayed(d: Port, name: str, m: Reflection, ports: Any) -> Port:
        delay = Delay(_shortest(p[ports]), _shortest(relaxation[ports]))
        return _chain(wiring, d, name, {"m": m, **softening, "D": delay})

    start = 0
    for name, size, function in form.inputs + form.outputs:
        ports, output = np.arange(start, start + size), name in G.row_ports
        d, affine = Port("G", name), resolved[ports]
        start += size
        if size == 0:
            c = d
        elif affine.all():
            c = _chain(wiring, d, name, {"m": Reflection(function, output=output)})
        elif not affine.any():
            c = delayed(d, name, Reflection(function, output=output), ports)
        else:
            parts = {"delayed": np.flatnonzero(~affine), "affine": np.flatnonzero(affine)}
            split = _chain(wiring, d, name, {"split": Split(**parts)}).block
            m, mirror = (
                Reflection(_part(function, each), output=output) for each in (~affine, affine)
            )
            held = delayed(Port(split, "delayed"), name, m, ports[~affine])
            instant = _chain(wiring, Port(split, "affine"), name, {"affine": mirror})
            c = wiring.add(wiring.free_name(f"join_{name}"), Join(**parts), held, instant)
        wiring.wire(c, d)


def _shortest(values: Any) -> Any:
    return values[0] if (values == values[0]).all() else values


def _part(box: Nonlinearity, chosen: Flags) -> Box:
    assert isinstance(box, Box)  # no other function is affine in some entries only
    return Box(box.lower[chosen], box.upper[chosen], box.cost[chosen])
