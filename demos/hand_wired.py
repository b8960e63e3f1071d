"""Wire a graph by hand: two G blocks that agree on x, and a nonlinearity in plain Python.

A piecewise constant signal is measured at random, and some measurements are hit by spikes that
only ever add. One G block fits the data under a lopsided loss, and the other keeps the jumps few:

    minimise  Σ lopsided(y − A x)  +  Σ |x[i+1] − x[i]|
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run

ABOVE, BELOW = 1.0, 4.0  # what it costs for a measurement to lie above the fit, and below it


def lopsided(d: float, step: float) -> float:
    """The prox of max(ABOVE · z, −BELOW · z)."""
    return d - min(max(d, -BELOW * step), ABOVE * step)


def measurements(size: int) -> tuple[Array, Array, Array]:
    """The matrix, the spoilt measurements and the signal."""
    random = np.random.default_rng(0)
    signal = np.repeat([0.0, 2.0, 2.0, -1.0, 0.5, 0.5, 3.0, 1.0], size // 8)
    A = random.standard_normal((size // 2, size)) / np.sqrt(size)
    spikes = random.exponential(5, len(A)) * (random.random(len(A)) < 0.1)
    return A, A @ signal + spikes, signal


def wire(A: Array, y: Array, p: float) -> sf.Graph:
    blocks, functions = sf.blocks, sf.nonlinearities
    size = A.shape[1]
    graph = sf.Graph(
        fit=blocks.Scattering(np.c_[-A, y], inputs={"x": size, "one": 1}, outputs="misfit"),
        one=blocks.Reflection(functions.Fixed(1.0)),
        loss=blocks.Reflection(functions.Custom(lopsided), output=True),
        smooth=blocks.Scattering(np.diff(np.eye(size), axis=0), inputs="x", outputs="jumps"),
        cost=blocks.Reflection(functions.Abs(), output=True),
        **{name: blocks.Delay(p) for name in ("D1", "D2", "D3", "D4")},
    )
    graph.connect("fit.one", "one", "fit.one")
    graph.connect("fit.misfit", "loss", "D1", "fit.misfit")
    graph.connect("smooth.jumps", "cost", "D2", "smooth.jumps")
    # What leaves one block's port enters the other's, so at a fixed point they hold the same x.
    graph.connect("fit.x", "D3", "smooth.x", "D4", "fit.x")
    graph.add("x", blocks.Sum(0.5, 0.5), "fit.x", "smooth.x")
    graph.solution = "x"
    return graph


def main(demo: Demo) -> None:
    A, y, signal = measurements(48 if demo.quick else 160)
    iterations, trials = (200, 4) if demo.quick else (1500, 50)
    print(wire(A, y, 0.5).analyze())
    graphs = [wire(A, y, p).probe("‖x − signal‖", distance_to=signal) for p in (0.2, 0.5, 0.8)]
    traces = [sf.simulate(graph, iterations, trials, every=10) for graph in graphs]
    print(f"the signal is recovered to {np.abs(traces[0].x - signal).max():.1e}")

    figure, axes = plt.subplot_mosaic("AA;BC", figsize=(7.6, 6.4), height_ratios=(7, 4))
    wire(A, y, 0.5).draw(ax=axes["A"])
    axes["B"].plot(np.linalg.lstsq(A, y)[0], color="#bbbbbb", lw=0.8, label="least squares")
    axes["B"].plot(traces[0].x[0], drawstyle="steps-mid", label="the graph")
    axes["B"].set(xlabel="entry", ylabel="x", xmargin=0)
    axes["B"].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, borderpad=0)
    sf.plots.convergence(traces, ax=axes["C"])
    demo.save(figure)


if __name__ == "__main__":
    run(main)
