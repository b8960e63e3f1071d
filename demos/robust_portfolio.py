"""A portfolio that allows for errors in the estimated returns: a second-order cone program.

With many assets and a short history, the best estimate is mostly luck. The robust portfolio
maximises the worst return over an ellipsoid around the estimate, μᵀx − radius ‖S x‖, in which
SᵀS is the estimate's covariance. As the radius grows it spreads out, and its promise comes down
to what it really earns.
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run
from sigflow.nonlinearities import FreeCone, NonnegativeCone, SecondOrderCone, ZeroCone

MONTHS = 120


def robust_portfolio(S: Array) -> sf.ConeProgram:
    """The constraints on (t, x): x ≥ 0, Σ x = 1 and t ≥ ‖S x‖."""
    rows, assets = S.shape
    A = np.zeros((2 + rows, 1 + assets))
    A[0, 1:], A[1, 0], A[2:, 1:] = 1, 1, S
    b = np.eye(1, len(A))[0]
    cones = [FreeCone(1), NonnegativeCone(assets)]
    row_cones = [ZeroCone(1), SecondOrderCone(1 + rows)]
    return sf.ConeProgram(np.zeros(1 + assets), A, b, cones, row_cones=row_cones, maximize=True)


def main(demo: Demo) -> None:
    rng, assets = np.random.default_rng(1), 20 if demo.quick else 80
    true_returns, spreads = rng.normal(0.6, 0.15, assets), rng.uniform(2, 10, assets)
    history = true_returns + spreads * rng.standard_normal((MONTHS, assets))
    estimate = history.mean(axis=0)
    solver = sf.Solver(robust_portfolio((history - estimate) / MONTHS))

    radii, promised, earned = np.linspace(0, 8, 5 if demo.quick else 33), [], []
    for radius in radii:
        solver.update(c=np.r_[-radius, estimate])
        result = solver.solve()
        promised.append(result.objective)
        earned.append(true_returns @ result.x[1:])
        if radius % 2 == 0:
            held = np.count_nonzero(result.x[1:] > 1e-3)
            print(
                f"radius {radius:.0f}: {result.status}, {held} assets, "
                f"promises {promised[-1]:.2f}% and earns {earned[-1]:.2f}% a month"
            )

    figure, axes = plt.subplots()
    axes.plot(radii, promised, label="promised: the worst case in the ellipsoid")
    axes.plot(radii, earned, label="earned, by the true returns")
    axes.set(xlabel="radius of the ellipsoid", ylabel="return, % a month")
    axes.set_title("A robust portfolio's promise, and what it earns")
    axes.legend()
    demo.save(figure)


if __name__ == "__main__":
    run(main)
