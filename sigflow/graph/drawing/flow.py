"""Decides which blocks lie on a return path, and gives every block a column."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import networkx as nx

from sigflow.graph.drawing.diagram import Diagram
from sigflow.graph.drawing.levels import Gap, Pull, best_levels

# A loop is drawn as starting at the first of these that it holds.
_HEADS = ("scattering", "orthogonal", "affine", "graph", "consensus")
_NEVER_MIRRORED = (*_HEADS, "sum", "input", "output")

_Link = tuple[int, int]


class Flow(NamedTuple):
    columns: list[int]
    mirrored: set[int]  # the blocks that face left
    port_orders: dict[int, list[str]]  # from the top, for blocks whose ports come in pairs


def plan_flow(diagram: Diagram) -> Flow:
    feedback = feedback_links(diagram)
    forward = _network(diagram, without=feedback)
    mirrored = _return_paths(diagram, forward, feedback)
    gaps, pulls = _column_rules(diagram, feedback, mirrored)
    columns = best_levels(len(diagram.nodes), gaps, pulls)

    # A block's loops nest: the widest takes the top port, and turns back beyond all the others.
    def extent(loop: set[int], head: int) -> tuple[int, int]:
        returns = (columns[target] for source, target in feedback if source in loop)
        return min(returns, default=columns[head]), -max(columns[each] for each in (head, *loop))

    turns = {node for node in mirrored if not mirrored.issuperset(forward.pred[node])}
    precedence = nx.DiGraph([gap[:2] for gap in gaps])
    port_orders = {}
    for head, loops in _loops_by_port(diagram, forward, feedback).items():
        order = port_orders[head] = sorted(loops, key=lambda port: extent(loops[port], head))
        for outer, inner in itertools.pairwise(loops[port] for port in order):
            reach = max((columns[node] for node in outer), default=0)
            beyond = [node for node in inner if columns[node] > reach]
            for turn, node in itertools.product((outer - inner) & turns, beyond):
                precedence.add_nodes_from((turn, node))
                if not nx.has_path(precedence, turn, node):
                    precedence.add_edge(node, turn)
                    gaps.append(Gap(node, turn, 0))
    return Flow(best_levels(len(diagram.nodes), gaps, pulls), mirrored, port_orders)


def _loops_by_port(
    diagram: Diagram, forward: "nx.DiGraph[int]", feedback: set[_Link]
) -> dict[int, dict[str, set[int]]]:
    """For each block whose ports come in pairs, the blocks on the way back from each port."""
    returning = {node for last, _ in feedback for node in (last, *nx.ancestors(forward, last))}
    loops: dict[int, dict[str, set[int]]] = {
        index: {port: set() for port in node.outputs}
        for index, node in enumerate(diagram.nodes)
        if node.inputs == node.outputs and len(node.inputs) > 1
    }
    for (head, port), targets, _ in diagram.signals:
        for target, _ in targets:
            if head in loops and forward.has_edge(head, target):
                loops[head][port] |= {target, *nx.descendants(forward, target)} & returning
    return loops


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


def _return_paths(diagram: Diagram, forward: "nx.DiGraph[int]", feedback: set[_Link]) -> set[int]:
    """The last blocks of each loop: as far back as its delay, or until the two ways are level."""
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


def _column_rules(
    diagram: Diagram, feedback: set[_Link], mirrored: set[int]
) -> tuple[list[Gap], list[Pull]]:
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
    return gaps, pulls
