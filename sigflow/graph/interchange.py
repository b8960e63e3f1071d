"""A graph's structure as networkx holds it for others."""

import networkx as nx

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.passes.nesting import flatten
from sigflow.graph.wiring import Wiring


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
    return view
