"""The graph of a network: all its agents in one block, the swap along edges, and one link."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from sigflow._inputs import InputError, as_count, as_number, as_vector
from sigflow._jit import Integers, Matrix, Vector
from sigflow.graph.blocks import Delay, Join, Link, Noise, Probe, Quantize, Reflection, Split
from sigflow.graph.blocks.agents import Activity, AgentStack, Matched, Swap, WorstAgent
from sigflow.graph.graph import Graph
from sigflow.nonlinearities.rounding import FixedPoint
from sigflow.nonlinearities.stack import stack
from sigflow.operators.consensus.agents import AgentData, Agents
from sigflow.operators.consensus.network import network_impedances, rows_of_terms
from sigflow.problems.network import Network, merged_functions
from sigflow.problems.topology import Topology

_RELAXATION = 0.9
_UNROUNDED_BITS = 64
_FOR_EVER = 2**52  # a tick that no simulation reaches


class _Channel(NamedTuple):
    """What the packets on one arc meet, in this order."""

    format: FixedPoint | None
    noise: Noise | None
    link: Link


def network_graph(
    network: Network,
    p: Any,
    relaxation: Any,
    dense_limit: int | None,
    *,
    link: Any,
    impedance: Any,
    silent: Any,
    optimum: Any,
) -> Graph:
    """The loop `"agents"`, `"G"`, `"link"`; and `"agents"`, `"D"`, `"m"` for what is private."""
    topology, size = network.topology, network.shape[1]
    graph = Graph()
    if dense_limit is not None:
        graph.dense_limit = dense_limit
    _add_agents(graph, network, impedance, relaxation)
    graph.add("G", Swap(topology.opposite, size), "agents.waves")

    channels, which = _channels(topology, link)
    signal = _add_rounding(graph, "G", [each.format for each in channels], which.repeat(size))
    if any(each.noise for each in channels):
        stds = _table("std", [each.noise.std if each.noise else 0 for each in channels], size)
        graph.add("noise", Noise(stds[which].ravel()), signal)
        signal = "noise"
    drivers = [signal]
    if p is not None or silent:
        graph.add("awake", _activity(topology, p, silent))
        drivers.append("awake")
    links = [each.link for each in channels]
    graph.add("link", _stacked_link(links, which, size, relaxation, len(drivers) > 1), *drivers)
    graph.connect("link.out", "agents.waves").solution = "agents.mean"

    if optimum is not None:
        bits = [each.format.bits if each.format else _UNROUNDED_BITS for each in channels]
        graph.add("distance", WorstAgent(size, getattr(optimum, "x", optimum)), "agents.x")
        graph.add("disagreement", WorstAgent(size), "agents.x")
        graph.add("messages", Probe(objective=np.ones(len(which))), "link.sent")
        graph.add("bits", Probe(objective=size * np.array(bits)[which]), "link.sent")
    return graph


def _add_agents(graph: Graph, network: Network, impedance: Any, relaxation: Any) -> None:
    agents = Agents.of(network)
    terms = list(agents.terms)
    of_arcs, _, weights = network_impedances(network, agents)
    weights = weights[rows_of_terms(network, terms)]
    data = AgentData.of(network, agents, np.arange(len(network.nodes)), terms)
    graph.add("agents", AgentStack(*data, of_arcs if impedance is None else impedance, weights))
    if terms:
        sizes, functions = zip(*merged_functions(list(agents.terms.values())), strict=True)
        delay = Delay(relaxation=_RELAXATION if relaxation is None else relaxation)
        graph.add("D", delay).add("m", Reflection(Matched(stack(functions, sizes), weights)))
        graph.connect("agents.private", "D", "m", "agents.private")


def _channels(topology: Topology, link: Any) -> tuple[list[_Channel], Integers]:
    """The different channels, and which of them each arc has."""
    if not (isinstance(link, Mapping) or callable(link)):
        return [_as_channel(link, "link")], np.zeros(len(topology.senders), np.int64)
    nodes = topology.nodes
    arcs = [(nodes[i], nodes[j]) for i, j in zip(topology.senders, topology.receivers, strict=True)]
    if isinstance(link, Mapping):
        known = set(arcs)
        if strangers := [edge for edge in link if edge not in known]:
            raise InputError(f"link has {strangers[0]!r}, which is not an edge of the topology")
        given = [link.get(arc, link.get(arc[::-1])) for arc in arcs]
    else:
        given = [link(*arc) for arc in arcs]
    _, firsts, which = np.unique([id(each) for each in given], True, True)
    return [_as_channel(given[k], f"the link of {arcs[k]!r}") for k in firsts], which


def _as_channel(given: Any, name: str) -> _Channel:
    blocks = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    found: list[list[Any]] = [
        [each for each in blocks if isinstance(each, kind)] for kind in (Quantize, Noise, Link)
    ]
    if sum(map(len, found)) < len(blocks) or max(map(len, found)) > 1:
        raise InputError(
            f"{name} must be a Link, a Quantize, a Noise or a list of one of each, not {given!r}"
        )
    rounding, noise, link = (each[0] if each else None for each in found)
    if link is not None and (link.count != 1 or link.gated):
        raise InputError("a network's Link is one packet with no gate; give one for each edge")
    return _Channel(rounding and rounding.format, noise, link or Link())


def _add_rounding(
    graph: Graph, signal: str, formats: Sequence[FixedPoint | None], which: Integers
) -> str:
    """One `Quantize` for each format, given the channel of each entry."""
    kinds = list(dict.fromkeys(formats))
    if len(kinds) == 1:
        if kinds[0] is None:
            return signal
        graph.add("quantize", Quantize(kinds[0]), signal)
        return "quantize"
    numbers = np.array([kinds.index(each) for each in formats])[which]
    parts = {f"part{k}": np.flatnonzero(numbers == k) for k in range(len(kinds))}
    graph.add("split", Split(**parts), signal).add("join", Join(**parts))
    for k, (part, kind) in enumerate(zip(parts, kinds, strict=True)):
        if kind is not None:
            graph.add(f"quantize{k}", Quantize(kind))
        graph.connect(f"split.{part}", *[f"quantize{k}"] * (kind is not None), f"join.{part}")
    return "join"


def _table(name: str, values: Sequence[Any], width: int) -> Matrix:
    """A row for each channel, where one number stands for a whole row."""
    return np.array([as_vector(name, np.squeeze(each), width) for each in values])


def _stacked_link(
    links: Sequence[Link], which: Integers, size: int, relaxation: Any, gated: bool
) -> Link:
    def stacked(values: Sequence[Any], width: int = 1) -> Vector:
        rows = _table("a Link's argument", values, width)
        return rows[0, :1] if (rows == rows[0, 0]).all() else rows[which].ravel()

    burst = None
    if any(each.burst is not None for each in links):  # independent losses have this mean run
        burst = stacked(
            [1 / (1 - each.loss) if each.burst is None else each.burst for each in links]
        )
    if relaxation is None:
        own = [each.relaxation if (each.relaxation != 1).any() else _RELAXATION for each in links]
        relaxation = stacked(own, size)
    else:
        relaxation = as_number("relaxation", relaxation)
    return Link(
        stacked([each.loss for each in links]),
        tuple(stacked([each.latency[end] for each in links]) for end in (0, 1)),
        burst=burst,
        relaxation=relaxation,
        initial=stacked([each.initial for each in links], size),
        packets=len(which),
        gated=gated,
    )


def _activity(topology: Topology, p: Any, silent: Any) -> Activity:
    if isinstance(p, Mapping):
        chances = np.ones(len(topology.nodes))
        chances[[topology.number_of(node) for node in p]] = as_vector("p", list(p.values()))
    else:
        chances = as_vector("p", 1.0 if p is None else p, len(topology.nodes))
    if len(wrong := np.flatnonzero((chances <= 0) | (chances > 1))):
        node, chance = topology.nodes[wrong[0]], chances[wrong[0]]
        raise InputError(f"p must be above 0 and at most 1, not {chance:g} at node {node!r}")
    if not isinstance(silent, Mapping | None):
        raise InputError(f"silent must map nodes to their ticks (start, stop), not be {silent!r}")
    spells: list[int] = []
    for node, given in (silent or {}).items():
        name = f"silent[{node!r}]"
        is_list = isinstance(given, Sequence) and all(isinstance(each, Sequence) for each in given)
        for spell in given if is_list else [given]:
            if not isinstance(spell, Sequence) or len(spell) != 2:
                raise InputError(f"{name} must be the ticks (start, stop), or a list of such pairs")
            start = as_count(f"the start of {name}", spell[0])
            stop = _FOR_EVER if spell[1] is None else spell[1]
            stop = as_count(f"the stop of {name}", stop, at_least=start)
            spells += topology.number_of(node), start, stop
    return Activity(topology.senders, topology.receivers, chances, spells)
