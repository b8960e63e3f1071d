"""Wire ISTA for the lasso, and see how it fares when its updates are late, missed or lost.

The loop is a contraction, so it reaches the same answer in every case. Only its speed changes.
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run
from sigflow import blocks
from sigflow.nonlinearities import Abs

WEIGHT = 5
MEMORIES = {
    "every entry at every tick": blocks.Delay(),
    "each entry with chance 0.5": blocks.Delay(p=0.5),
    "a slow and lossy link": blocks.Link(loss=0.3, latency=(1, 5)),
}


def ista(A: Array, b: Array, memory: blocks.Block) -> sf.Graph:
    step = 1 / np.linalg.norm(A, 2) ** 2
    graph = sf.Graph(x=memory)
    graph.add("descent", blocks.Gain(np.eye(A.shape[1]) - step * A.T @ A), "x")
    graph.add("data", blocks.Constant(step * A.T @ b))
    graph.add("sum", blocks.Sum(), "descent", "data")
    graph.add("shrink", blocks.Prox(Abs(WEIGHT), step), "sum")
    return graph.connect("shrink", "x")


def main(demo: Demo) -> None:
    random = np.random.default_rng(0)
    A = random.standard_normal((60, 10))
    b = A[:, 0] - 2 * A[:, 1] + 0.1 * random.standard_normal(60)
    best = sf.solve(sf.models.lasso(A, b, WEIGHT), tol=1e-10)

    traces = {}
    for label, memory in MEMORIES.items():
        graph = ista(A, b, memory).probe("error", "x", distance_to=best.x)
        traces[label] = sf.simulate(graph, ticks=40, trials=200)
        print(f"{label}: the median error ends at {traces[label]['error'].quantile(0.5)[-1]:.1e}")

    figure, (loop, errors) = plt.subplots(1, 2, figsize=(8.8, 3.3), width_ratios=(2, 3))
    ista(A, b, blocks.Delay()).draw(ax=loop)
    sf.plots.convergence(traces, "error", ax=errors)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
