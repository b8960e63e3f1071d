"""A streamed biquad against `lfilter`, a stacked link, and the growth of lowering and analysis."""

import functools
import time

import networkx as nx
import numpy as np
import scipy.signal

import sigflow as sf
from benchmarks.tables import Target, best_time, print_table, print_targets
from sigflow import blocks
from sigflow.linalg.threads import blas_threads
from sigflow.nonlinearities import Abs, SumSquares

SAMPLES = 10**6
SIZES = (900, 3600, 14400)  # blocks

processor_seconds = functools.partial(best_time, clock=time.process_time)


def biquad_against_lfilter() -> Target:
    (b, a), u = scipy.signal.butter(2, 0.2), np.random.default_rng(0).standard_normal(SAMPLES)
    graph = sf.Graph(u=blocks.Input(), w=blocks.Sum(1, *-a[1:])).connect("u", "w")
    graph.add("w1", blocks.Delay(), "w").add("w2", blocks.Delay(), "w1")
    graph.connect("w1", "w").connect("w2", "w").add("taps", blocks.Sum(*b), "w", "w1", "w2")
    graph.add("y", blocks.Output(), "taps")
    np.testing.assert_allclose(sf.Stream(graph).process(u), scipy.signal.lfilter(b, a, u), 0, 1e-12)
    ours = processor_seconds(lambda: sf.Stream(graph).process(u), 15)
    theirs = processor_seconds(lambda: scipy.signal.lfilter(b, a, u), 15)
    note = f"{1e3 * ours:.1f} ms against {1e3 * theirs:.1f} ms"
    return Target("A biquad on 10⁶ samples, over `lfilter`", ours / theirs, at_most=3, note=note)


def link_tick(packets: int = 18_000, size: int = 5, ticks: int = 2000) -> float:
    """The microseconds of a tick of one link that carries many packets."""
    link = blocks.Link(0.3, relaxation=0.9, packets=packets, size=packets * size)
    graph = sf.Graph(u=blocks.Constant(1), link=link).connect("u", "link")
    return 1e6 * processor_seconds(lambda: sf.simulate(graph, ticks=ticks), 3) / ticks


def cascade(count: int) -> sf.Graph:
    """First-order filters in series: many small linear loops."""
    graph, signal = sf.Graph(u=blocks.Constant(1)), "u"
    for k in range(count // 3):
        graph.add(f"s{k}", blocks.Sum(), signal).add(f"D{k}", blocks.Delay(), f"s{k}")
        graph.add(f"g{k}", blocks.Gain(0.5), f"D{k}").connect(f"g{k}", signal := f"s{k}")
    return graph


def algebraic_loops(count: int) -> sf.Graph:
    """Many small delay-free loops, which are resolved, on one long nonlinear loop."""
    graph, signal = sf.Graph(D=blocks.Delay(0.5, size=2)), "D"
    for k in range(count // 3):
        graph.add(f"s{k}", blocks.Sum(0.5, 1), signal).add(f"g{k}", blocks.Gain(0.4), f"s{k}")
        graph.connect(f"g{k}", f"s{k}").add(signal := f"m{k}", blocks.Prox(Abs()), f"s{k}")
    return graph.connect(signal, "D")


def diffusion(count: int) -> sf.Graph:
    """Agents in a ring, each of which averages its neighbours and takes a proximal step."""
    agents, graph = count // 3, sf.Graph()
    for k in range(agents):
        graph.add(f"D{k}", blocks.Delay(0.5, size=3))
    for k in range(agents):
        neighbours = (f"D{(k + step) % agents}" for step in (-1, 0, 1))
        graph.add(f"s{k}", blocks.Sum(0.3, 0.3, 0.3), *neighbours)
        graph.add(f"m{k}", blocks.Prox(Abs()), f"s{k}").connect(f"m{k}", f"D{k}")
    return graph


def junctions(count: int) -> sf.Graph:
    """Agents in a small world: each is a junction with a quadratic port, which is resolved."""
    topology, graph = nx.connected_watts_strogatz_graph(count // 6, 4, 0.1, seed=0), sf.Graph()
    for k in topology:
        graph.add(f"J{k}", blocks.Consensus(["own", *map(str, topology[k])]))
        graph.add(f"m{k}", blocks.Reflection(SumSquares(1, [k, 1])))
        graph.connect(f"J{k}.own", f"m{k}", f"J{k}.own")
    for k, j in topology.to_directed().edges:
        graph.add(f"D{k}_{j}", blocks.Delay(0.7, 0.9)).connect(
            f"J{k}.{j}", f"D{k}_{j}", f"J{j}.{k}"
        )
    return graph


def star(count: int) -> sf.Graph:
    """Every agent on one junction."""
    graph = sf.Graph(J=blocks.Consensus([f"p{k}" for k in range(count // 2)]))
    for k in range(count // 2):
        graph.add(f"m{k}", blocks.Reflection(Abs([1, 2]))).add(f"D{k}", blocks.Delay(0.5, 0.9))
        graph.connect(f"J.p{k}", f"m{k}", f"D{k}", f"J.p{k}")
    return graph


FAMILIES = (cascade, algebraic_loops, diffusion, junctions, star)


def main() -> None:
    rows = []
    with blas_threads(1):
        targets = [biquad_against_lfilter()]
        for family in FAMILIES:
            sf.simulate(family(60), 1)  # compiles
            for size in SIZES:
                graph = family(size)
                run = functools.partial(sf.simulate, graph, 0)
                times = [processor_seconds(work, 1) for work in (run, run, graph.analyze)]
                rows.append((family.__name__, size, *times))
        print(f"A tick of one link of 18,000 packets of 5, at 30% loss: {link_tick():.0f} µs")
    header = ["Graph", "Blocks", "First `simulate`, s", "Second, s", "`analyze`, s"]
    print_table("Graphs of many blocks", header, rows)
    middle, large = (np.array([row[2:] for row in rows if row[1] == size]) for size in SIZES[1:])
    for work, column in ("Lowering", 0), ("Analysis", 2):
        seconds, growth = middle[:, column], large[:, column] / middle[:, column]
        targets.append(
            Target(f"{work} of 3,600 blocks, s", seconds.max(), 1, note="the worst graph")
        )
        targets.append(Target(f"{work} of 4 times as many, over that", growth.max(), 6))
    print_targets(targets)


if __name__ == "__main__":
    main()
