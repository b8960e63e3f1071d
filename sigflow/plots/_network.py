"""A network's topology, coloured by each agent's error."""

from collections.abc import Mapping
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from sigflow._figures import figure_of
from sigflow._inputs import Array, InputError, as_vector
from sigflow._output import PathLike
from sigflow.graph.simulator.trace import Trace
from sigflow.plots.style import plotting
from sigflow.problems.network import Network

_MOST_FOR_SPRINGS = 400  # agents: the time of that layout grows as their square


def network(
    net: Network,
    trace: Trace,
    optimum: Any = None,
    path: PathLike | None = None,
    *,
    positions: Mapping[Any, Any] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the topology, with each agent coloured by its error at the end of a simulation.

    The error is the agent's distance from the optimum, or without one from the agents' mean. It is
    the median over the trials. An agent that has diverged is red.

    Args:
        net: The network that was simulated.
        trace: What `simulate` returned.
        optimum: The solution, or its Result.
        path: A file to save to: `.png`, `.svg` or `.pdf`.
        positions: A point in the plane for each node. By default networkx lays them out.
        ax: Axes to draw on, in place of a new figure.

    >>> import networkx as nx, sigflow as sf
    >>> net = sf.Network(nx.cycle_graph(9), {0: sf.models.least_squares([[1]], [2])})
    >>> figure = sf.plots.network(net, sf.simulate(sf.synthesize(net), iterations=20), [2])
    """
    if not isinstance(net, Network) or not isinstance(trace, Trace):
        raise InputError("network takes a Network, and what simulate returned for its graph")
    if (x := trace.agents).shape[1:] != net.costs.shape:
        raise InputError(f"the trace, with {x.shape[1]} agents, is not of {net}")
    centre = x.mean(axis=1, keepdims=True)
    if optimum is not None:
        centre = as_vector("optimum", getattr(optimum, "x", optimum), x.shape[2])
    with np.errstate(all="ignore"):
        errors = np.median(np.linalg.norm(x - centre, axis=2), axis=0)
    shown = errors[np.isfinite(errors) & (errors > 0)]
    low, high = (shown.min(), shown.max()) if len(shown) else (1e-16, 1e-16)
    scale = LogNorm(min(low, high / 10), high)

    topology, points = net.topology, _points(net, positions)
    ends = np.array([topology.senders, topology.receivers]).T[topology.edges]
    with plotting(ax, path) as axes:
        width = min(0.8, 12 / np.sqrt(len(points)))
        axes.add_collection(LineCollection(list(points[ends]), colors="#bbbbbb", linewidths=width))
        look: dict[str, Any] = {"s": min(90, 9000 / len(points)), "linewidths": 0, "zorder": 2}
        is_lost, (across, up) = ~np.isfinite(errors), points.T
        colours = np.maximum(errors[~is_lost], scale.vmin or 0)
        dots = axes.scatter(across[~is_lost], up[~is_lost], c=colours, norm=scale, **look)
        axes.scatter(across[is_lost], up[is_lost], c="red", **look)
        axes.set_aspect("equal")
        axes.set_axis_off()
        label = "distance from the " + ("agents' mean" if optimum is None else "optimum")
        figure_of(axes).colorbar(dots, ax=axes, label=label, shrink=0.8)
    return figure_of(axes)


def _points(net: Network, positions: Mapping[Any, Any] | None) -> Array:
    if positions is None:
        graph = nx.from_scipy_sparse_array(net.topology.adjacency())
        is_small = len(graph) <= _MOST_FOR_SPRINGS
        placed = nx.kamada_kawai_layout(graph) if is_small else nx.spectral_layout(graph)
        return np.array([placed[k] for k in range(len(graph))])
    if missing := [node for node in net.nodes if node not in positions]:
        raise InputError(f"positions lacks node {missing[0]!r}")
    return np.array([as_vector(f"positions[{node!r}]", positions[node], 2) for node in net.nodes])
