"""Decides which blocks lie on a return path, and gives every block a column."""

from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from sigflow.graph.drawing.diagram import Diagram, End
from sigflow.graph.drawing.levels import Gap, Pull, best_levels

# A loop is drawn as starting at the first of these that it holds.
_HEADS = ("scattering", "orthogonal", "affine", "graph", "consensus")
_NEVER_MIRRORED = (*_HEADS, "sum", "input", "output")

_Link = tuple[int, int]


class Flow(NamedTuple):
    columns: list[int]
    mirrored: set[int]  # the blocks that face left
    reach: dict[End, int]  # for each output, the last column that its signal leads to


def plan_flow(diagram: Diagram) -> Flow:
    feedback = feedback_links(diagram)
    mirrored = _return_paths(diagram, feedback)
    columns = _columns(diagram, feedback, mirrored)
    forward = _network(diagram, without=feedback)
    farthest = list(columns)
    for node in reversed(list(nx.topological_sort(forward))):
        farthest[node] = max(farthest[each] for each in (node, *forward.succ[node]))
    reach = {
        source: max(
            farthest[each] if forward.has_edge(source.node, each) else -1 for each, _ in ends
        )
        for source, ends, _ in diagram.signals
    }
    return Flow(columns, mirrored, reach)


def _network(diagram: Diagram, without: Iterable[_Link] = ()) -> "nx.DiGraph[int]":
    network: nx.DiGraph[int] = nx.DiGraph()
    network.add_nodes_from(range(len(diagram.nodes)))
    network.add_edges_from(
        (signal.source.node, end.node) for signal in diagram.signals for end in signal.targets
    )
    network.remove_edges_from(without)
    return network


def feedback_links(diagram: Diagram) -> set[_Link]:
    """Cut each loop where it enters its head, until no loop is left."""
    remaining = _network(diagram)
    feedback: set[_Link] = set(nx.selfloop_edges(remaining))
    remaining.remove_edges_from(feedback)

    def claim_to_be_head(node: int, loop: set[int]) -> tuple[int, bool, bool, int]:
        kind = diagram.nodes[node].kind
        drivers = list(remaining.predecessors(node))
        return (
            _HEADS.index(kind) if kind in _HEADS else len(_HEADS),
            all(driver in loop for driver in drivers),
            all(diagram.nodes[driver].kind != "delay" for driver in drivers),
            node,
        )

    while loops := [each for each in nx.strongly_connected_components(remaining) if len(each) > 1]:
        for loop in loops:
            head = min(claim_to_be_head(node, loop) for node in loop)[-1]
            cut = [(driver, head) for driver in remaining.predecessors(head) if driver in loop]
            remaining.remove_edges_from(cut)
            feedback.update(cut)
    return feedback


def _return_paths(diagram: Diagram, feedback: set[_Link]) -> set[int]:
    """The last blocks of each loop: as far back as its delay, or until the two ways are level."""
    forward = _network(diagram, without=feedback)
    order = list(nx.topological_sort(forward))
    from_start: dict[int, int] = {}
    for node in order:
        from_start[node] = max((from_start[each] + 1 for each in forward.pred[node]), default=0)

    to_end: dict[int, int] = {}
    for node in reversed(order):
        block = diagram.nodes[node]
        if block.kind in _NEVER_MIRRORED or len(block.inputs) != 1:
            continue
        onward = [each for each in forward.succ[node] if diagram.nodes[each].kind != "probe"]
        closes_loop = any(source == node for source, _ in feedback)
        if not (onward or closes_loop) or not all(each in to_end for each in onward):
            continue
        steps = 1 + max((to_end[each] for each in onward), default=0)
        watched = len(onward) < len(forward.succ[node])
        if block.kind == "delay" or (steps <= from_start[node] and not watched):
            to_end[node] = steps
    probes = {each for node in to_end for each in forward.succ[node]}
    return set(to_end) | probes


def _columns(diagram: Diagram, feedback: set[_Link], mirrored: set[int]) -> list[int]:
    gaps, pulls = [], []
    for signal in diagram.signals:
        source, targets = signal.source.node, [end.node for end in signal.targets]
        for target in targets:
            # A returning wire enters a sum from below, so it need not pass it first.
            into_sum = source in mirrored and diagram.nodes[target].kind == "sum"
            leaves, enters = source not in mirrored, target in mirrored or into_sum
            pulls.append(Pull(source, target, leaves - enters, 1))
            if source in mirrored and target not in mirrored:
                gaps.append(Gap(target, source, into_sum))
            elif (source, target) in feedback:
                continue
            elif source in mirrored:
                gaps.append(Gap(target, source, 1))
            elif target not in mirrored:
                gaps.append(Gap(source, target, 1))
                if not diagram.nodes[target].outputs:  # a result goes beyond where the loop turns
                    gaps += [Gap(each, target, 1) for each in targets if each in mirrored]
    for kind, direction in (("input", 1), ("output", -1)):
        terminals = [index for index, node in enumerate(diagram.nodes) if node.kind == kind]
        for terminal in terminals:
            for other in range(len(diagram.nodes)):
                first, second = (terminal, other)[::direction]
                gaps.append(Gap(first, second, other not in terminals))
    return best_levels(len(diagram.nodes), gaps, pulls)
