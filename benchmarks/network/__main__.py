"""Least squares in 5 variables, on a small world of degree 6 that loses 30% of its packets.

Times are processor time on one thread. Making a network counts `Network`, `synthesize` and the
simulator's set-up, but not the topology or the agents' own models, which are the user's data.

The peer, decent-bench, needs Python 3.13. Give it an environment of its own:

    python3.13 -m venv peer && peer/bin/pip install decent-bench==0.3.0
    python -m benchmarks.network --peer peer/bin/python
"""

import argparse
import gc
import math
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.tables import Target, print_table, print_targets
from sigflow._inputs import Array
from sigflow.linalg.threads import blas_threads

LOSS, SIZE, ROWS = 0.3, 5, 10


class Case:
    def __init__(self, agents: int) -> None:
        random = np.random.default_rng(0)
        self.topology = nx.connected_watts_strogatz_graph(agents, 6, 0.2, seed=0)
        self.A = random.standard_normal((agents, ROWS, SIZE))
        self.b = self.A @ random.standard_normal(SIZE) + random.standard_normal((agents, ROWS))
        self.optimum: Any = np.linalg.lstsq(self.A.reshape(-1, SIZE), self.b.ravel())[0]
        self.local = list(map(sf.models.least_squares, self.A, self.b))

    def lowered(self, optimum: Array | None = None) -> sf.Graph:
        network = sf.Network(self.topology, self.local)
        graph = sf.synthesize(network, link=sf.blocks.Link(loss=LOSS), optimum=optimum)
        sf.simulate(graph, ticks=0)
        return graph

    def numpy_loops(self, impedance: Array) -> list[Callable[[int], Array]]:
        """The same iteration, as fast as we can make it; and with the usual masks and `add.at`."""
        edges = np.array(self.topology.edges)
        holders = np.concatenate([edges[:, 0], edges[:, 1]])
        arcs = np.arange(len(holders))
        opposite = np.roll(arcs, len(edges))
        senders = holders[opposite]
        pooling: Any = scipy.sparse.csr_array((np.ones(len(arcs)), (holders, arcs)))
        stiffness = np.bincount(holders)[:, np.newaxis, np.newaxis] * np.diag(impedance)
        inverses = np.linalg.inv(self.A.transpose(0, 2, 1) @ self.A + stiffness)
        gains = inverses * impedance
        offsets = np.einsum("aij,akj,ak->ai", inverses, self.A, self.b)

        def tuned(ticks: int) -> Array:
            random, d = np.random.default_rng(0), np.zeros((len(arcs), SIZE))
            for _ in range(ticks):
                x: Array = offsets + np.einsum("aij,aj->ai", gains, pooling @ d)
                sent = 2 * x.take(senders, axis=0) - d.take(opposite, axis=0)
                arrived = random.random(len(arcs)) >= LOSS
                d += (0.9 * arrived)[:, np.newaxis] * (sent - d)
            return x

        def usual(ticks: int) -> Array:
            random, d = np.random.default_rng(0), np.zeros((len(arcs), SIZE))
            for _ in range(ticks):
                np.add.at(sums := np.zeros_like(offsets), holders, d)
                x: Array = offsets + np.einsum("aij,aj->ai", gains, sums)
                sent = (2 * x[holders] - d)[opposite]
                arrived = random.random(len(arcs)) >= LOSS
                d[arrived] += 0.9 * (sent[arrived] - d[arrived])
            return x

        return [tuned, usual]


def least_seconds(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The works take turns, so that a machine whose speed drifts treats them alike."""
    best = [math.inf] * len(works)
    for _ in range(rounds):
        for k, work in enumerate(works):
            gc.collect()
            started = time.process_time()
            work()
            best[k] = min(best[k], time.process_time() - started)
    return best


class Figures(NamedTuple):
    agents: int
    ticks: int  # until every agent is within 1e-6
    error: float
    tick_seconds: float
    numpy_seconds: float
    usual_seconds: float
    making_seconds: float
    bytes: int

    @property
    def seconds(self) -> float:
        return self.making_seconds + 300 * self.tick_seconds


def measure(case: Case, ticks: int) -> Figures:
    distances = sf.simulate(case.lowered(case.optimum), ticks=400)["distance"].mean
    tracemalloc.start()
    sf.simulate(graph := case.lowered(), ticks=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    tuned, usual = case.numpy_loops(graph.blocks["agents"].impedance)  # type: ignore[attr-defined]
    if not np.allclose(tuned(3), usual(3)):
        raise RuntimeError("the NumPy loops disagree")
    none, ours, of_tuned, of_usual, making = least_seconds(
        lambda: sf.simulate(graph, ticks=0),
        lambda: sf.simulate(graph, ticks=ticks),
        lambda: tuned(ticks // 4),
        lambda: usual(ticks // 8),
        case.lowered,
        rounds=5 if len(case.A) <= 3000 else 2,
    )
    times = (ours - none) / ticks, of_tuned / (ticks // 4), of_usual / (ticks // 8), making
    return Figures(len(case.A), int((distances > 1e-6).sum()), distances[-1], *times, peak)


def against_peer(python: str) -> Target:
    case, ticks, work = Case(300), 50, "decent-bench's time for an iteration over ours, 300 agents"
    graph = sf.synthesize(
        sf.Network(case.topology, case.local), link=sf.blocks.Link(loss=LOSS), impedance=2
    )
    data = {"A": case.A, "b": case.b, "edges": case.topology.edges, "optimum": case.optimum}
    with tempfile.TemporaryDirectory() as folder:
        np.savez(path := Path(folder, "case.npz"), **data, ticks=ticks, loss=LOSS, impedance=2)
        command = [python, "-I", str(Path(__file__).with_name("peer.py")), str(path)]
        peer = subprocess.run(command, capture_output=True, text=True)
    if peer.returncode:
        return Target(work, math.nan, at_least=100, note=peer.stderr.strip().splitlines()[-1])
    seconds, error = map(float, peer.stdout.split())
    (ours,) = least_seconds(lambda: sf.simulate(graph, ticks=ticks))
    own_error = np.linalg.norm(sf.simulate(graph, ticks=ticks).agents - case.optimum, axis=2).max()
    note = (
        f"{1e3 * seconds:.3g} ms; after {ticks} its error is {error:.0e}, and ours {own_error:.0e}"
    )
    return Target(work, seconds * ticks / ours, at_least=100, note=note)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.network",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    about = "an interpreter that has decent-bench, which needs Python 3.13 (default: this one)"
    parser.add_argument("--peer", default=sys.executable, metavar="PYTHON", help=about)
    python = parser.parse_args().peer
    with blas_threads(1):
        Case(30).lowered()
        small, large = measure(Case(3000), 400), measure(Case(30_000), 80)
        peer = against_peer(python)
    rows = [
        (*each[:2], *(1e3 * seconds for seconds in each[3:7]), each.bytes / 1e6)
        for each in (small, large)
    ]
    times = ["Tick, ms", "Tuned NumPy, ms", "Usual NumPy, ms", "Making, ms"]
    header = ["Agents", "Ticks to 1e-6", *times, "Memory, MB"]
    print_table("Least squares with 30% loss", header, rows)
    print_targets(
        [
            Target("The worst of 3,000 agents after 400 ticks", small.error, at_most=1e-6),
            Target("A tick over tuned NumPy's", small.tick_seconds / small.numpy_seconds, 0.3),
            Target("A tick over usual NumPy's", small.tick_seconds / small.usual_seconds, 0.3),
            Target("Making, in ticks", small.making_seconds / small.tick_seconds, at_most=1000),
            Target("30,000 over 3,000: making and 300 ticks", large.seconds / small.seconds, 12),
            Target("30,000 over 3,000: memory", large.bytes / small.bytes, at_most=12),
            peer,
        ]
    )


if __name__ == "__main__":
    main()
