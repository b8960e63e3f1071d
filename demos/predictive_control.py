"""Model-predictive control of a cart: one quadratic program, updated and solved at every tick.

Only the measured state and the target change between ticks, so the solver follows the few bounds
that become active or inactive. The force and the speed are bounded.
"""

import time

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Demo, run

TICK, HORIZON = 0.1, 30
MOST_SPEED, MOST_FORCE = 0.8, 1.0
A, B = np.array([[1, TICK], [0, 1]]), np.array([[TICK**2 / 2], [TICK]])  # position and speed


def close_loop(targets: list[float]) -> list[list[float]]:
    """A row for each tick: the position, the speed, the force and the microseconds taken."""
    most = np.array([np.inf, MOST_SPEED])
    cart = sf.models.predictive_control(
        *(A, B, [10, 1], 0.1, HORIZON),
        state_bounds=(-most, most),
        input_bounds=(-MOST_FORCE, MOST_FORCE),
        terminal_cost="riccati",
    )
    solver, gusts, state, log = sf.Solver(cart), np.random.default_rng(0), np.zeros(2), []
    for target in targets:
        started = time.perf_counter()
        solver.update(state=state, reference=[target, 0])
        force = cart.inputs(solver.solve())[0]
        log.append([*state, *force, 1e6 * (time.perf_counter() - started)])
        state = A @ state + B @ force + [0, gusts.normal(0, 0.005)]
    return log


def main(demo: Demo) -> None:
    times = TICK * np.arange(15 if demo.quick else 120)
    targets = np.where(times < 5.5, 2.0, -1.0).tolist()
    close_loop(targets[:3])  # a process's first solves load the compiled code
    position, speed, force, taken = np.transpose(close_loop(targets))
    print(f"the median step took {np.median(taken):.0f} µs, and the first {taken[0]:.0f} µs")

    figure, (above, middle, below) = plt.subplots(3, sharex=True, figsize=(6.4, 4.6))
    above.plot(times, position, label="position")
    above.step(times, targets, "--", where="post", color="grey", label="target")
    above.set_title("A cart under model-predictive control")
    middle.plot(times, speed, color="C1", label=f"speed, within ±{MOST_SPEED}")
    middle.step(times, force, where="post", color="C2", label=f"force, within ±{MOST_FORCE:g}")
    below.semilogy(times, taken, ".", color="C3", label="time of the step, µs")
    below.set(xlabel="seconds", ylim=(10, None))
    for axes in (above, middle, below):
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    demo.save(figure)


if __name__ == "__main__":
    run(main)
