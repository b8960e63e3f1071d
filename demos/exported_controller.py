"""From a plant to running C: export a cart's controller, build it, and run it in closed loop.

Then the same controller is made a graph in integer arithmetic. Its error falls with each bit of
the word, until the number of ticks that it is given for each step is what limits it.
"""

import shutil
import subprocess
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run

PERIOD, HORIZON, STEPS = 0.2, 15, 30
A, B = np.array([[1, PERIOD], [0, 1]]), np.array([[PERIOD**2 / 2], [PERIOD]])
CART = sf.models.predictive_control(A, B, [10, 1], 0.1, HORIZON, input_bounds=(-1, 1))
VARYING, FIRST_FORCE = {"rhs": [0, 1]}, 2 * (HORIZON + 1)


def run_in_python() -> Array:
    """A row for each step: the position, the speed and the force."""
    solver, state, rows = sf.Solver(CART, tol=1e-10), np.array([2.0, 0.0]), []
    for _ in range(STEPS):
        solver.update(state=state)
        force = CART.inputs(solver.solve())[0]
        rows.append([*state, *force])
        state = A @ state + B @ force
    return np.array(rows)


def run_in_c(folder: Path) -> Array | None:
    """The same rows from the exported controller, if there is a compiler."""
    files = sf.export_c(CART, folder, "cart", varying=VARYING, dtype="float32")
    print(f"{files.source} needs about {files.flash:,} bytes of flash and {files.ram:,} of RAM")
    shutil.copyfile(Path(__file__).with_suffix(".c"), folder / "main.c")
    if shutil.which("cc") is None:
        print("there is no C compiler named cc, so it was not built")
        return None
    build = ["cc", "-std=c99", "-O2", "main.c", "cart.c", "-lm", "-o", "cart"]
    subprocess.run(build, cwd=folder, check=True)
    printed = subprocess.check_output([folder.resolve() / "cart"], text=True)
    return np.loadtxt(printed.splitlines())


def error_in_integers(exact: Array, bits: int, ticks: int) -> float:
    """The worst error of the force. The simulator has the bits of the exported C."""
    graph = sf.synthesize(CART, p=1, relaxation=0.875, varying=VARYING)
    rows = np.repeat(exact[:, :2], ticks, axis=0)
    plans = sf.Stream(graph.quantize(sf.FixedPoint(bits), rows)).process(rows)
    return float(np.abs(plans[ticks - 1 :: ticks, FIRST_FORCE] - exact[:, 2]).max())


def main(demo: Demo) -> None:
    exact, in_c = run_in_python(), run_in_c(demo.output / demo.name)
    figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.4))
    times = PERIOD * np.arange(STEPS)
    for k, name in enumerate(["position", "speed", "force"]):
        left.plot(times, exact[:, k], linewidth=1, label=name)
    if in_c is not None:
        print(f"its forces are within {np.abs(in_c - exact)[:, 2].max():.0e} of Python's")
        left.plot(times, in_c, ".", color="#222222", markersize=3)[0].set_label("the C, in float")
    left.set(title="The cart in closed loop", xlabel="seconds")
    left.legend()

    lengths = [8, 16, 24] if demo.quick else list(range(8, 33, 2))
    for k, ticks in enumerate([70] if demo.quick else [40, 70, 150]):
        errors = [error_in_integers(exact, bits, ticks) for bits in lengths]
        print(f"16 bits and {ticks} ticks a step leave an error of {errors[lengths.index(16)]:.0e}")
        right.semilogy(lengths, errors, ".-", color=f"C{k + 3}", label=f"{ticks} ticks a step")
    right.set(title="The controller in integers", xticks=range(8, 33, 4))
    right.set(xlabel="word length, bits", ylabel="worst error of the force")
    right.legend(loc="lower left")
    demo.save(figure)


if __name__ == "__main__":
    run(main)
