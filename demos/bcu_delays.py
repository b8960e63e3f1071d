"""A nonnegative QP of 2,000 variables, solved with gradients that are up to 40 updates old.

The second experiment of Xu, "Asynchronous parallel primal-dual block coordinate update methods for
affinely constrained convex programs". Each coordinate is a block, and each gradient is taken at
one of the last τ + 1 iterates. The steps are the serial method's, and the delay hardly shows.
"""

import math

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Demo, run


def experiment(size: int, rows: int) -> sf.Composite:
    """min ½ xᵀH Hᵀx + cᵀx with [B, I] x = b and x ≥ 0, which b ≥ 0 makes feasible."""
    random = np.random.default_rng(0)
    H = random.standard_normal((size, size))
    A = np.hstack([random.standard_normal((rows, size - rows)), np.eye(rows)])
    return sf.models.nonnegative_qp(H @ H.T, random.standard_normal(size), A, random.random(rows))


def main(demo: Demo) -> None:
    problem = experiment(200, 20) if demo.quick else experiment(2000, 200)
    optimum = sf.solve(problem, "graph", tol=1e-10).objective
    figure, (objective, violation) = plt.subplots(1, 2, figsize=(8.0, 3.3))
    for staleness, width in {0: 7.0, 5: 5.5, 10: 4.0, 20: 2.5, 40: 1.0}.items():  # they overlap
        method = sf.methods.BCU(beta=math.sqrt(2), staleness=staleness)
        result = sf.solve(problem, method, tol=1e-7, max_iterations=100 if demo.quick else 3000)
        checks = result.history[1:]
        epochs = [check.iterations for check in checks]
        errors = [abs(check.objective - optimum) for check in checks]
        objective.semilogy(epochs, errors, label=f"τ = {staleness}", linewidth=width)
        violation.semilogy(epochs, [check.primal for check in checks], linewidth=width)
        print(
            f"τ = {staleness}: {errors[-1]:.1e} from the optimum after {result.iterations} epochs"
        )
    objective.set(xlabel="epochs", ylabel="|objective − optimum|")
    violation.set(xlabel="epochs", ylabel="relative violation of A x = b")
    figure.legend(handles=objective.lines, loc="outside upper center", ncols=5)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
