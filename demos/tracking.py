"""Track a moving sparse signal from noisy measurements that cross a lossy link.

At each tick the signal is measured at random, with fewer measurements than it has entries. They are
rounded to 10 bits and sent in packets, which come late, out of order, or are lost in bursts. A
lasso's graph takes one step a tick on whatever has arrived.
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run
from sigflow.graph.simulator.trace import Trace

SIZE, MEASUREMENTS, PACKETS = 200, 60, 12
PENALTY, NOISE = 0.02, 0.005
LOSSES = (0.0, 0.6, 0.9)


def scene(ticks: int) -> tuple[Array, Array]:
    """The matrix, and the signal at each tick. Its entries swell and fade, a few at a time."""
    random = np.random.default_rng(0)
    A = random.standard_normal((MEASUREMENTS, SIZE)) / np.sqrt(MEASUREMENTS)
    signal, life = np.zeros((ticks, SIZE)), 1200
    births = np.arange(-life + 300, ticks, 300)
    for birth, entry in zip(births, random.permutation(SIZE), strict=False):
        age = np.clip((np.arange(ticks) - birth) / life, 0, 1)
        signal[:, entry] = random.choice([-1, 1]) * random.uniform(1, 2) * np.sin(np.pi * age) ** 2
    return A, signal


def wire(A: Array, loss: float) -> sf.Graph:
    blocks, lasso = sf.blocks, sf.models.lasso(A, np.zeros(len(A)), PENALTY)
    graph = sf.Graph(
        signal=blocks.Input(),
        A=blocks.Gain(A),
        noise=blocks.Noise(NOISE),
        rounding=blocks.Quantize(sf.FixedPoint(bits=10, fraction=8)),
        link=blocks.Link(loss, latency=(1, 5), burst=20, packets=PACKETS),
        lasso=sf.synthesize(lasso, relaxation=0.8, varying={"rhs": range(len(A))}),
        x=blocks.Output(),
    )
    return graph.connect(*graph.blocks)


def errors(A: Array, signal: Array, loss: float, trials: int) -> Trace:
    graph = wire(A, loss).probe("‖x − signal‖", "lasso", distance_to="signal")
    return sf.simulate(graph, inputs=signal, trials=trials, every=5)


def main(demo: Demo) -> None:
    A, signal = scene(600 if demo.quick else 3000)
    traces = {
        f"{loss:.0%} lost": errors(A, signal, loss, 3 if demo.quick else 30) for loss in LOSSES
    }
    for label, trace in traces.items():
        print(f"{label}: the mean error is {trace['‖x − signal‖'].mean[60:].mean():.3f}")
    tracked = sf.Stream(wire(A, LOSSES[-1])).process(signal)

    figure, axes = plt.subplot_mosaic("AA;BC", figsize=(8.4, 4.4), height_ratios=(1, 4))
    wire(A, LOSSES[-1]).draw(ax=axes["A"], expand=False)
    estimate = axes["B"].plot(tracked, color="C2", lw=0.8)[0]
    truth = axes["B"].plot(signal[:, signal.any(axis=0)], color="black", lw=0.7, ls="--")[0]
    axes["B"].set(xlabel="ticks", ylabel="each entry", xmargin=0)
    labels = ["signal", f"x, with {LOSSES[-1]:.0%} lost"]
    axes["B"].legend(
        [truth, estimate], labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2
    )
    sf.plots.convergence(traces, ax=axes["C"], log=True)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
