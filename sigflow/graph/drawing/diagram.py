"""What a picture needs to know of a graph, which may be unfinished or invalid."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from sigflow.graph.blocks import Constant
from sigflow.graph.interchange import to_networkx
from sigflow.graph.wiring import Wiring


class End(NamedTuple):
    """A port, by the index of its block and its own name."""

    node: int
    port: str


class Signal(NamedTuple):
    """An output, and every input that it drives."""

    source: End
    targets: tuple[End, ...]
    size: int | None


@dataclass(frozen=True)
class Node:
    name: str
    kind: str
    label: str
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    weights: tuple[float, ...] = ()
    inner: "Diagram | None" = None
    constant: tuple[str, str] | None = None  # a sum's port, and the constant written above it


@dataclass(frozen=True)
class Diagram:
    nodes: tuple[Node, ...]
    signals: tuple[Signal, ...]


def describe(wiring: Wiring, *, expand: bool = True) -> Diagram:
    """The graph's blocks in order of addition, and its wires gathered by the port they leave."""
    network = to_networkx(wiring)
    index = {name: place for place, name in enumerate(network)}
    targets, sizes = defaultdict(list), {}
    for source, target, wire in network.edges(data=True):
        end = End(index[source], wire["source_port"])
        targets[end].append(End(index[target], wire["target_port"]))
        sizes[end] = wire["size"]
    nodes = [_node(name, facts, expand) for name, facts in network.nodes(data=True)]
    signals = [Signal(end, tuple(targets[end]), sizes[end]) for end in targets]

    for k, node in enumerate(nodes):
        if node.kind in ("affine", "link", "agents"):  # outputs that nothing reads are clutter
            always = ("out",) if node.kind == "link" else ()
            wired = tuple(
                port for port in node.outputs if port in always or End(k, port) in targets
            )
            nodes[k] = replace(node, outputs=wired)

    # A probe of the solution has no wire of its own, so it is shown as driven by a terminal x.
    watchers = [
        k for k, node in enumerate(nodes) if node.kind == "probe" and "in" not in node.inputs
    ]
    if watchers:
        for k in watchers:
            nodes[k] = replace(nodes[k], inputs=("in", *nodes[k].inputs))
        signals.append(Signal(End(len(nodes), "out"), tuple(End(k, "in") for k in watchers), None))
        nodes.append(Node("solution x", "solution", "solution x", (), ("out",)))
    return Diagram(tuple(nodes), tuple(signals))


def with_constants_inline(diagram: Diagram) -> Diagram:
    """Make each constant that feeds only a small sum a part of that sum, as print does."""
    nodes, inlined = list(diagram.nodes), set()
    for source, (target, *others), _ in diagram.signals:
        block, adder = nodes[source.node], nodes[target.node]
        fits = adder.kind == "sum" and len(adder.inputs) <= 3 and adder.constant is None
        if block.kind == "constant" and fits and not others:
            nodes[target.node] = replace(adder, constant=(target.port, block.label))
            inlined.add(source.node)
    kept = [index for index in range(len(nodes)) if index not in inlined]

    def moved(end: End) -> End:
        return End(kept.index(end.node), end.port)

    return Diagram(
        tuple(
            replace(node, inner=node.inner and with_constants_inline(node.inner))
            for node in map(nodes.__getitem__, kept)
        ),
        tuple(
            Signal(moved(source), tuple(map(moved, targets)), size)
            for source, targets, size in diagram.signals
            if source.node not in inlined
        ),
    )


def _node(name: str, facts: dict[str, Any], expand: bool) -> Node:
    kind, label, block = facts["kind"], facts["label"], facts["block"]
    if isinstance(block, Constant):
        kind = "constant"
    if label in ("const", "probe"):  # its name says more
        label = name
    return Node(
        name,
        kind,
        label,
        tuple(facts["inputs"]),
        tuple(facts["outputs"]),
        weights=block.weights if kind == "sum" else (),
        inner=describe(block.wiring) if kind == "graph" and expand else None,
    )
