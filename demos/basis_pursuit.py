"""Recover a 16-sparse vector of 512 entries from 200 measurements, with delays that fire at random.

The experiment of "Asynchronous Algorithms for Solving Linear Programs": 1,000 trials for each
chance p that a delay fires. The loop is only nonexpansive, so at p = 1 it stalls unless the delay
is relaxed. At random times it converges, and the smaller p is, the less work it needs.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import sigflow as sf
from demos._frame import Array, Demo, run

HOMOTOPY = [1 - 0.95 ** (k * k) for k in range(1, 11)]


def measurements(rows: int = 200, size: int = 512, nonzeros: int = 16) -> tuple[Array, Array]:
    """A Gaussian matrix, and the sparse vector that it measures."""
    random = np.random.default_rng(0)
    truth = np.zeros(size)
    truth[random.choice(size, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    return random.standard_normal((rows, size)), truth


def pursuit_graph(A: Array, truth: Array, p: float, relaxation: float = 1.0) -> sf.Graph:
    problem = sf.models.basis_pursuit(A, A @ truth)
    graph = sf.synthesize(problem, p, relaxation=relaxation, homotopy=HOMOTOPY)
    return graph.probe("error", distance_to=truth)


def plot_distance_to_limit(ax: Axes, iterations: Array, d: Array) -> None:
    """The dual solution is not unique, so each trial ends at a fixed point d* of its own."""
    distances = [np.linalg.norm(trial - trial[-1], axis=1) for trial in d]
    low, median, high = np.quantile(distances, [0.1, 0.5, 0.9], axis=0)
    (line,) = ax.semilogy(iterations, median)
    ax.fill_between(iterations, low, high, color=line.get_color(), alpha=0.2, linewidth=0)


def main(demo: Demo) -> None:
    A, truth = measurements(40, 100, 4) if demo.quick else measurements()
    trials = 5 if demo.quick else 1000
    figure, (objective, signal, error) = plt.subplots(1, 3, figsize=(9.6, 3.3))

    for p in (0.2, 0.4, 0.6, 0.8):
        graph = pursuit_graph(A, truth, p).probe("objective", objective=sf.nonlinearities.Abs())
        sf.plots.convergence(sf.simulate(graph, 40, trials), "objective", log=False, ax=objective)
        trace = sf.simulate(graph.probe("d", "G.x"), 500, trials, every=10)
        sf.plots.convergence(trace, "error", ax=error)
        plot_distance_to_limit(signal, trace.iterations.astype(float), trace["d"].values)
        print(
            f"p = {p}: the worst of {trials} trials ends {trace['error'].quantile(1)[-1]:.1e} away"
        )

    for relaxation, label, dashes in ((1.0, "p = 1", "--"), (0.5, "p = 1, relaxed by ½", ":")):
        errors = sf.simulate(pursuit_graph(A, truth, 1, relaxation), 300, every=10)["error"]
        error.plot(errors.iterations, errors.mean, dashes, color="black", lw=1, label=label)
        print(f"{label}: ends {errors.mean[-1]:.1e} away")

    objective.axhline(np.abs(truth).sum(), color="grey", linewidth=0.8, zorder=0)
    objective.set(ylabel="‖x‖₁")
    for ax, name in ((signal, "‖d − d*‖"), (error, "‖x − x*‖")):
        ax.set(xlabel="equivalent iterations", ylabel=name, xlim=(0, 300), ylim=(1e-15, 1e2))
    objective.legend().remove()
    error.legend().remove()
    figure.legend(handles=error.lines, loc="outside upper center", ncols=6)
    demo.save(figure)

    problem = sf.models.basis_pursuit(A, A @ truth)
    sf.synthesize(problem, p=0.4, homotopy=HOMOTOPY).resolve().draw(demo.output / "graph.svg")


if __name__ == "__main__":
    run(main)
