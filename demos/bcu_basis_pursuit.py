"""Basis pursuit by block coordinate updates, against the same method with one block (LALM).

The first experiment of Xu, "Asynchronous parallel primal-dual block coordinate update methods for
affinely constrained convex programs": 300 measurements of a 30-sparse vector of 1,000 entries. An
epoch costs both methods the same, but 100 blocks take longer steps, and mind the penalty β less.
"""

import math

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run

EPOCHS = 800


def experiment(rows: int, size: int, nonzeros: int) -> tuple[sf.AsyncForm, Array]:
    """Gaussian rows of unit length, and the sparse vector that they measure."""
    random = np.random.default_rng(0)
    A = random.standard_normal((rows, size))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    truth = np.zeros(size)
    truth[random.choice(size, nonzeros, replace=False)] = random.standard_normal(nonzeros)
    problem = sf.models.basis_pursuit(A, A @ truth)
    assert isinstance(problem, sf.AsyncForm)  # as the data is real
    return problem, truth


def errors(problem: sf.AsyncForm, truth: Array, method: sf.methods.Method) -> dict[int, float]:
    """The distance from the truth at each check, by epoch."""
    found = {}
    sf.solve(
        problem,
        method,
        tol=1e-12,
        max_iterations=EPOCHS,
        callback=lambda at: found.update({at.iterations: float(np.linalg.norm(at.x - truth))}),
    )
    return found


def first_below(level: float, found: dict[int, float]) -> float:
    return next((epoch for epoch, error in found.items() if error <= level), math.inf)


def main(demo: Demo) -> None:
    rows, size, nonzeros = (60, 200, 6) if demo.quick else (300, 1000, 30)
    problem, truth = experiment(rows, size, nonzeros)
    figure, axes = plt.subplots(1, 4, figsize=(9.6, 3.0), sharey=True)
    for ax, beta in zip(axes, (1, 10, math.sqrt(rows), 100), strict=True):
        methods = {
            "100 blocks": sf.methods.BCU(beta=beta, block_size=size // 100),
            "LALM": sf.methods.LALM(beta=beta),
        }
        for label, method in methods.items():
            found = errors(problem, truth, method)
            ax.semilogy(list(found), list(found.values()), label=label)
            epochs = first_below(1e-8, found)
            needed = f"over {EPOCHS}" if epochs == math.inf else epochs
            print(f"β = {beta:.3g}, {label}: {needed} epochs to an error of 1e-8")
        ax.set(title=f"β = {beta:.3g}", xlabel="epochs", xlim=(0, EPOCHS), ylim=(1e-10, 10))
    axes[0].set_ylabel("‖x − x*‖")
    figure.legend(handles=axes[0].lines, loc="outside upper center", ncols=2)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
