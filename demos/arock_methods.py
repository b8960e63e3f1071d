"""The ARock solvers on Hu's two test problems, a dense LP and a transport problem.

Douglas–Rachford pays for a factorisation and needs the fewest epochs. The primal-dual methods only
multiply by A. The gradient methods square the condition number, and it shows.
"""

import matplotlib.pyplot as plt

import sigflow as sf
from benchmarks.generators import dense_lp, transport
from demos._frame import Demo, run

METHODS = [
    "drs",
    "graph-async",
    "drs-self-dual",
    "pds",
    "pds-overlap",
    "fista",
    "projected-gradient",
]


def main(demo: Demo) -> None:
    rows, shops, limit = (10, 10, 400) if demo.quick else (100, 640, 10_000)
    problems = {
        f"dense, {rows} × {2 * rows}": dense_lp(rows, 2 * rows),
        f"transport, 8 × {shops}": transport(8, shops),
    }
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.6), sharey=True)
    for axes, (title, lp) in zip(panels, problems.items(), strict=True):
        print(title)
        results = {name: sf.solve(lp, name, max_iterations=limit) for name in METHODS}
        for name, result in results.items():
            print(f"  {name:20}{result}")
        sf.plots.history(results, ax=axes)
        axes.set(title=title, xscale="log", xlim=(40, limit), ylim=(1e-7, 1e2))
        axes.get_legend().remove()
        axes.label_outer()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center")
    demo.save(figure)


if __name__ == "__main__":
    run(main)
