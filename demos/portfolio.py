"""The efficient frontier: the least risk for each expected return, with no short sales.

The market is generated from a few common factors. One Solver follows the whole frontier.
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Demo, run

FACTORS = 4


def main(demo: Demo) -> None:
    assets, points = (15, 8) if demo.quick else (60, 40)
    random = np.random.default_rng(2)
    exposures = random.normal(0.04, 0.06, (assets, FACTORS))
    covariance = exposures @ exposures.T + np.diag(random.uniform(0.05, 0.3, assets) ** 2)
    risks = np.sqrt(np.diag(covariance))
    returns = 0.01 + 0.25 * risks + random.normal(0, 0.015, assets)

    solver = sf.Solver(sf.models.portfolio(covariance, returns, target=returns.min()))
    safest = solver.solve().x
    targets, holdings = np.linspace(returns @ safest, 0.999 * returns.max(), points), []
    for target in targets:
        solver.update(target=target)
        holdings.append(solver.solve().x)
    frontier = np.sqrt([x @ covariance @ x for x in holdings])
    print(f"the safest portfolio returns {targets[0]:.1%} at a risk of {frontier[0]:.1%}")
    solver.update(target=1.01 * returns.max())
    print(f"a return above that of every asset is {solver.solve().status}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.3))
    left.plot(100 * frontier, 100 * targets, label="efficient frontier")
    left.plot(100 * risks, 100 * returns, ".", color="C1", label="single assets")
    left.set(xlabel="risk (standard deviation, %)", ylabel="expected return (%)")
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
    shares = np.transpose(holdings)[np.argsort(returns)]
    colours = plt.colormaps["viridis"](np.linspace(0, 1, assets))
    right.stackplot(100 * targets, shares, colors=colours, edgecolor="white", linewidth=0.4)
    right.set(xlabel="expected return (%)", ylabel="holdings (lighter: higher return)")
    right.margins(0)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
