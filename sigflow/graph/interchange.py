"""A graph's structure as networkx holds it for others, and the way back."""

from typing import Any

import networkx as nx

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.outline import Outline, outline_of, wiring_from
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.wiring import DEFAULT_DENSE_LIMIT, Port, Wiring


def to_networkx(wiring: Wiring) -> "nx.MultiDiGraph[str]":
    flat = flatten(wiring)
    try:
        sizes = checks.infer_sizes(flat)
    except InputError:  # a drawing is the best help in finding the fault
        sizes = {}
    view: nx.MultiDiGraph[str] = nx.MultiDiGraph()
    for name, block in wiring.blocks.items():
        ports = {"inputs": block.inputs, "outputs": block.outputs}
        view.add_node(name, block=block, kind=block.kind, label=block.label, **ports)
    for source, target in wiring.wires():
        ends = {"source_port": source.port, "target_port": target.port}
        view.add_edge(source.block, target.block, size=sizes.get(flat.signal(source)), **ends)
    outline = outline_of(wiring)._asdict()
    view.graph.update({name: outline[name] for name in outline.keys() - {"blocks", "wires"}})
    return view


def from_networkx(view: Any) -> Wiring:
    """What a pass left about blocks that have since been removed or renamed is dropped."""
    if not isinstance(view, nx.DiGraph):
        raise InputError(f"this needs a networkx DiGraph or MultiDiGraph, not {view!r:.40}")
    blocks = list(view.nodes(data="block"))
    if any(isinstance(block, str) for _, block in blocks):
        raise InputError("these blocks are text; Graph.load reads a GraphML file")
    wires = [
        (Port(source, wire.get("source_port")), Port(target, wire.get("target_port")))
        for source, target, wire in view.edges(data=True)
    ]
    aliases = [(old, now) for old, now in view.graph.get("aliases", ()) if now[0] in view]
    names = {*view, *(old[0] for old, _ in aliases)}
    sizes = [(signal, size) for signal, size in view.graph.get("sizes", ()) if signal[0] in names]
    solution = view.graph.get("solution")
    dense_limit = view.graph.get("dense_limit", DEFAULT_DENSE_LIMIT)
    return wiring_from(Outline(blocks, wires, solution, aliases, sizes, dense_limit))
