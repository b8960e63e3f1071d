"""From a problem to the signal-flow graph whose fixed points solve it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from sigflow._inputs import InputError, as_vector
from sigflow._jit import Flags
from sigflow.graph.affine_ports import resolvable_ports
from sigflow.graph.blocks import (
    Anchor,
    Block,
    Delay,
    Homotopy,
    Join,
    Output,
    Reflection,
    Scattering,
    Split,
    Sum,
)
from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.network import network_graph
from sigflow.graph.partition import partitioned_graph
from sigflow.graph.readings import solution_reading
from sigflow.graph.recasting import recast_form
from sigflow.graph.varying import Parameters
from sigflow.graph.wiring import Port, Wiring
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.network import Network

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
    varying: Mapping[str, Iterable[int]] | None = None,
    link: Any = None,
    impedance: Any = None,
    silent: Mapping[Any, Any] | None = None,
    optimum: Any = None,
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
        varying: Maps `c`, `lower`, `upper`, `row_lower`, `row_upper` or `rhs` to the indices that
            change with time. The graph takes those entries, end to end, at the `Input`
            `"parameters"`, and has the `Output` `"x"`. Without p, p = 1 and the relaxation is ½.
        link: For a `Network`, what every packet meets: a `Link`, a `Quantize`, a `Noise`, or a list
            of one of each. Or a mapping from edges to those, or a function of the sender and the
            receiver. In a network, p is the chance that an agent wakes and sends at a tick, and
            the relaxation, 0.9 if not given, applies as a packet arrives.
        impedance: A network's ρ: one number, or one for each variable.
        silent: Maps a network's nodes to the ticks `(start, stop)`, or to a list of such spells,
            in which they neither send nor receive. With a stop of None they never return.
        optimum: A network's solution, or its Result. It adds the probes `"distance"` and
            `"disagreement"`, of the worst agent, and `"messages"` and `"bits"`, sent so far.

    >>> import sigflow as sf
    >>> pursuit = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])
    >>> list(sf.synthesize(pursuit, p=0.4).blocks)
    ['G', 'm_x', 'D_x', 'm_b']
    """
    if not isinstance(problem, Problem):
        raise InputError(
            f"problem must be a problem such as a LinearProgram, not {type(problem).__name__}"
        )
    of_network = {"link": link, "impedance": impedance, "silent": silent, "optimum": optimum}
    if isinstance(problem, Network):
        others = {"homotopy": homotopy, "blocks": blocks, "tuning": tuning, "varying": varying}
        _refuse(others | {"recast": recast or None}, "does not apply to a Network")
        return network_graph(problem, p, relaxation, dense_limit, **of_network)
    _refuse(of_network, "needs a Network")
    if tuning is not None and not isinstance(tuning, Tuning):
        raise InputError(f"tuning must be a sigflow.methods.TunedGraph, not {tuning!r}")
    if varying is not None and (recast or blocks is not None or tuning is not None):
        raise InputError("varying cannot be combined with recast, blocks or tuning")
    if varying is not None and p is None:  # an anchor would hold the loop to the past
        p, relaxation = 1.0, 0.5 if relaxation is None else relaxation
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
    parameters = None if varying is None else Parameters(wiring, problem, varying)
    form = (
        recast_form(problem) if recast else parameters.form if parameters else problem.async_form()
    )
    if p is not None:
        relaxation = 1.0 if relaxation is None else relaxation
        _wire_asynchronous(wiring, form, p, relaxation, homotopy, parameters)
    elif relaxation is not None:
        raise InputError("a relaxation needs p; the tuned graph has its anchor instead")
    else:
        graph.tuning = tuning or Tuning()
        _wire_tuned(wiring, form, graph.tuning)
    if recast:
        wiring.solution = ((wiring.drivers("G")["x1"], Port("G", "x1")),)
    if parameters:
        _add_output(wiring)
    return graph


def _refuse(options: Mapping[str, Any], reason: str) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} {reason}")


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
    wiring: Wiring,
    form: AsyncForm,
    p: Any,
    relaxation: Any,
    homotopy: Any,
    parameters: Parameters | None,
) -> None:
    G = _add_scattering(wiring, form)
    Delay(p, relaxation)  # refuse bad values even if every port turns out to be affine
    total = sum(form.shape)
    p, relaxation = as_vector("p", p, total), as_vector("relaxation", relaxation, total)
    resolved = resolvable_ports(form, G, wiring.dense_limit)
    softening = {} if homotopy is None else {"homotopy": Homotopy(homotopy)}

    if parameters:
        resolved &= ~parameters.clipped

    def reflected(d: Port, name: str, m: Reflection, ports: Any) -> Port:
        if parameters:
            return parameters.reflect(name, m, d, ports)
        return wiring.add(wiring.free_name(name), m, d)

    def delayed(d: Port, name: str, m: Reflection, ports: Any) -> Port:
        delay = Delay(_shortest(p[ports]), _shortest(relaxation[ports]))
        return _chain(wiring, reflected(d, f"m_{name}", m, ports), name, {**softening, "D": delay})

    start = 0
    for name, size, function in form.inputs + form.outputs:
        ports, output = np.arange(start, start + size), name in G.row_ports
        d, affine = Port("G", name), resolved[ports]
        start += size
        if size == 0:
            c = d
        elif affine.all():
            c = reflected(d, f"m_{name}", Reflection(function, output=output), ports)
        elif not affine.any():
            c = delayed(d, name, Reflection(function, output=output), ports)
        else:
            parts = {"delayed": np.flatnonzero(~affine), "affine": np.flatnonzero(affine)}
            split = _chain(wiring, d, name, {"split": Split(**parts)}).block
            m, mirror = (
                Reflection(_part(function, each), output=output) for each in (~affine, affine)
            )
            held = delayed(Port(split, "delayed"), name, m, ports[~affine])
            instant = reflected(Port(split, "affine"), f"affine_{name}", mirror, ports[affine])
            c = wiring.add(wiring.free_name(f"join_{name}"), Join(**parts), held, instant)
        wiring.wire(c, d)


def _add_output(wiring: Wiring) -> None:
    means = [
        wiring.add(wiring.free_name(f"mean_{d.port}"), Sum(0.5, 0.5), c, d)
        for c, d in solution_reading(wiring)
    ]
    if len(means) > 1:
        means = [wiring.add("means", Join(*(each.block for each in means)), *means)]
    wiring.add("x", Output(), *means)


def _shortest(values: Any) -> Any:
    return values[0] if (values == values[0]).all() else values


def _part(box: Nonlinearity, chosen: Flags) -> Box:
    assert isinstance(box, Box)  # no other function is affine in some entries only
    return Box(box.lower[chosen], box.upper[chosen], box.cost[chosen])
