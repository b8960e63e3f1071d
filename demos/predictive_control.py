"""Model-predictive control of a cart: one quadratic program, updated and solved at every tick.

Only the measured state and the target change between ticks, so `Solver.update` keeps the
factorisation and starts from the last plan. The force and the speed are bounded.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.sparse

import sigflow as sf
from demos._frame import Array, Demo, run

TICK, HORIZON = 0.1, 30
MOST_SPEED, MOST_FORCE = 0.8, 1.0
DYNAMICS = np.array([[1, TICK, TICK**2 / 2], [0, 1, TICK]])  # on position, speed and force
WEIGHTS = np.tile([10.0, 1.0, 0.1], HORIZON)


def planning_problem() -> sf.QuadraticProgram:
    """Each step has a position, a speed and a force. The first two rows set the present state."""
    now = scipy.sparse.kron(scipy.sparse.eye_array(HORIZON), np.eye(2, 3))
    before = scipy.sparse.kron(scipy.sparse.eye_array(HORIZON, k=-1), DYNAMICS)
    most = np.tile([np.inf, MOST_SPEED, MOST_FORCE], HORIZON)
    most[1] = np.inf  # a gust may have pushed the cart past its limit
    P = scipy.sparse.diags_array(WEIGHTS)
    return sf.QuadraticProgram(P, np.zeros(len(most)), now - before, lower=-most, upper=most)


def news(state: Array, target: float) -> dict[str, Array]:
    sides = np.r_[state, np.zeros(2 * HORIZON - 2)]
    return {
        "c": -WEIGHTS * np.tile([target, 0, 0], HORIZON),
        "row_lower": sides,
        "row_upper": sides,
    }


def main(demo: Demo) -> None:
    rng, problem = np.random.default_rng(0), planning_problem()
    times = TICK * np.arange(15 if demo.quick else 120)
    targets = np.where(times < 5.5, 2.0, -1.0)
    solver, state, log, warm, cold = sf.Solver(problem), np.zeros(2), [], 0.0, 0.0
    for target in targets:
        solver.update(**news(state, target))
        plan = solver.solve()
        warm, cold = warm + plan.seconds, cold + sf.solve(solver.problem).seconds
        log.append([*state, plan.x[2]])
        state = DYNAMICS @ log[-1] + [0, rng.normal(0, 0.005)]
    warm, cold = (1000 * seconds / len(times) for seconds in (warm, cold))
    print(f"a plan took {warm:.1f} ms on average, against {cold:.1f} ms from scratch")

    position, speed, force = np.transpose(log)
    figure, (above, below) = plt.subplots(2, sharex=True)
    above.plot(times, position, label="position")
    above.step(times, targets, "--", where="post", color="grey", label="target")
    above.set_title("A cart under model-predictive control")
    below.plot(times, speed, color="C1", label=f"speed, within ±{MOST_SPEED}")
    below.step(times, force, where="post", color="C2", label=f"force, within ±{MOST_FORCE:g}")
    below.set_xlabel("seconds")
    for axes in (above, below):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    demo.save(figure)


if __name__ == "__main__":
    run(main)
