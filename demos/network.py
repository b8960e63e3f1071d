"""Least squares over a radio network with no centre, as more and more packets are lost.

The network's own loop is compared with decentralised gradient descent (Nedić and Ozdaglar, 2009)
and gradient tracking (Nedić, Olshevsky and Shi, 2017), both wired here from plain blocks. All three
hold the last packet that arrived. The two gradient methods get the best of eight step sizes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import scipy.sparse

import sigflow as sf
from demos._frame import Array, Demo, run
from sigflow.blocks import Constant, Delay, Gain, Link, Probe, Quantize, Sum

SIZE, ROWS = 5, 10
LOSSES = (0.0, 0.3, 0.6)
STEPS = 0.05 / 2.0 ** np.arange(8)


class Sensors:
    """Agents scattered on a square, who each hear those nearby and have a few noisy samples."""

    def __init__(self, count: int) -> None:
        random = np.random.default_rng(0)
        self.topology = nx.random_geometric_graph(count, 2.2 / count**0.5, seed=3)
        self.A = random.standard_normal((count, ROWS, SIZE))
        self.b = self.A @ random.standard_normal(SIZE) + random.standard_normal((count, ROWS))
        self.network = sf.Network(self.topology, list(map(sf.models.least_squares, self.A, self.b)))
        self.optimum = sf.solve(self.network, tol=1e-12).x

    def mix(self, graph: sf.Graph, name: str, loss: float, initial: Array) -> None:
        """Hold the signal `name`_next, and average it with what neighbours last sent of theirs."""
        arcs = np.array(self.topology.to_directed().edges)
        degrees = np.bincount(arcs[:, 0])
        weights = 1 / (1 + degrees[arcs].max(axis=1))  # Metropolis's
        agents = scipy.sparse.eye_array(len(degrees), format="csr")
        send, hear = agents[arcs[:, 0]], agents[arcs[:, 1]].T * weights
        send, hear = (scipy.sparse.kron(each, np.eye(SIZE), "csr") for each in (send, hear))
        link = Link(loss, packets=len(arcs), initial=send @ initial)
        graph.add(name, Delay(initial=initial), f"{name}_next")
        graph.add(f"{name}_send", Gain(send), f"{name}_next")
        graph.add(f"{name}_link", link, f"{name}_send")
        graph.add(f"{name}_heard", Gain(hear), f"{name}_link.out")
        graph.add(f"{name}_kept", Gain(1 - hear.sum(axis=1)), name)
        graph.add(f"{name}_mixed", Sum(1, 1), f"{name}_heard", f"{name}_kept")

    def descent(self, loss: float, step: float, tracks: bool) -> sf.Graph:
        """x ← W x − step · y, where y is the agent's own gradient, or tracks the mean one."""
        hessians = scipy.sparse.block_diag(self.A.transpose(0, 2, 1) @ self.A, "csr")
        at_zero = -np.einsum("aij,ai->aj", self.A, self.b).ravel()
        graph = sf.Graph(x_next=Sum(1, -step))
        self.mix(graph, "x", loss, np.zeros(len(at_zero)))
        if tracks:  # y ← W y + ∇f(x_next) − ∇f(x)
            graph.add("move", Sum(1, -1), "x_next", "x").add("change", Gain(hessians), "move")
            self.mix(graph.add("y_next", Sum(1, 1), "change"), "y", loss, at_zero)
            graph.connect("y_mixed", "y_next")
        else:
            graph.add("H", Gain(hessians), "x").add("g", Constant(at_zero))
            graph.add("y", Sum(1, 1), "H", "g")
        graph.connect("x_mixed", "x_next").connect("y", "x_next")
        return graph.add("distance", Probe(objective=self.worst_distance), "x")

    def worst_distance(self, x: Array) -> float:
        return float(np.linalg.norm(x.reshape(-1, SIZE) - self.optimum, axis=1).max())

    def loop(self, link: Any, **options: Any) -> sf.Graph:
        return sf.synthesize(self.network, link=link, optimum=self.optimum, **options)


def best_step(wire: Callable[[float], sf.Graph], ticks: int) -> sf.Graph:
    graphs = list(map(wire, STEPS))
    ends = [sf.simulate(each, ticks=ticks, every=ticks)["distance"].mean[-1] for each in graphs]
    return graphs[int(np.nanargmin(ends))]


def compare(demo: Demo, sensors: Sensors, ticks: int, trials: int) -> None:
    figure, panels = plt.subplots(1, 3, figsize=(8.4, 3.2), sharey=True)
    for loss, panel in zip(LOSSES, panels, strict=True):
        graphs = {"the network's loop": sensors.loop(Link(loss))}
        for name, tracks in (("gradient tracking", True), ("gradient descent", False)):
            graphs[name] = best_step(partial(sensors.descent, loss, tracks=tracks), ticks)
        traces = {
            name: sf.simulate(graph, ticks=ticks, trials=trials, every=10)
            for name, graph in graphs.items()
        }
        ends = (f"{name} {each['distance'].quantile(0.5)[-1]:.0e}" for name, each in traces.items())
        print(f"{loss:.0%} lost, after {ticks} ticks:", ", ".join(ends))
        sf.plots.convergence(traces, "distance", ax=panel, log=True)
        panel.set(title=f"{loss:.0%} of packets lost", ylabel="", ylim=(1e-10, 10))
        panel.get_legend().remove()
    panels[0].set_ylabel("the worst agent's error")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    demo.save(figure)


def hardships(demo: Demo, sensors: Sensors, ticks: int, trials: int) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.5))
    places = dict(sensors.topology.nodes(data="pos"))
    trace = sf.simulate(sensors.loop(Link(0.3)), ticks=100, trials=trials)
    sf.plots.network(sensors.network, trace, sensors.optimum, positions=places, ax=left)
    left.set_title("After 100 ticks, with 30% lost")

    links: dict[str, Any] = {
        f"{bits} bits": [Quantize(sf.FixedPoint(bits, bits - 4)), Link(0.3)] for bits in (8, 16, 24)
    }
    graphs = {name: sensors.loop(link) for name, link in (links | {"64 bits": Link(0.3)}).items()}
    traces = {
        k: sf.simulate(each, ticks=ticks, trials=trials, every=5) for k, each in graphs.items()
    }
    sf.plots.convergence(traces, "distance", against="bits", ax=right)
    right.set(title="Shorter words, with 30% lost", ylim=(1e-8, 10))
    right.set(xlabel="bits sent", ylabel="the worst agent's error")
    right.set_xlim(0, traces["24 bits"]["bits"].mean[-1])
    demo.save(figure, "network_hardships")


def main(demo: Demo) -> None:
    count, ticks, trials = (20, 200, 2) if demo.quick else (100, 600, 10)
    sensors = Sensors(count)
    compare(demo, sensors, ticks, trials)
    hardships(demo, sensors, ticks, trials)


if __name__ == "__main__":
    run(main)
