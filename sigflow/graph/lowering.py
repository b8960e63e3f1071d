"""From a user's graph to the operator that solves it."""

from sigflow.graph.graph import Graph, wiring_of
from sigflow.graph.recognition import recognize
from sigflow.operators.base import Operator
from sigflow.operators.tuned.schedule import ScatteringLoop


def lower(graph: Graph) -> Operator:
    """The scattering loop for a graph, under its tuning. It is anchored if the graph is."""
    return ScatteringLoop(*recognize(wiring_of(graph), graph.tuning))
