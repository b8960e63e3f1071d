"""A production plan that cannot be met: find out why, and repair it.

`diagnose` proves that the orders need more than the workshop has, and names the smallest change to
the right sides that makes room. Rows that have no part in the conflict are left alone.
"""

import matplotlib.pyplot as plt

import sigflow as sf
from demos._frame import Demo, run

PROFITS = {"chairs": 30, "tables": 80, "shelves": 45}
# What one of each product takes, then the least and the most that the row allows.
ROWS = {
    "timber": ([2, 6, 3], None, 700),
    "sawing hours": ([0.5, 1.5, 1], None, 150),
    "assembly hours": ([1, 2, 0.5], None, 170),
    "varnish": ([0.2, 0.6, 0.3], None, 90),
    "order of chairs": ([1, 0, 0], 80, None),
    "order of tables": ([0, 1, 0], 50, None),
    "order of shelves": ([0, 0, 1], 60, None),
}


def main(demo: Demo) -> None:
    A, least, most = zip(*ROWS.values(), strict=True)
    plan = sf.LinearProgram(
        list(PROFITS.values()),
        A,
        row_lower=least,
        row_upper=most,
        lower=0,
        maximize=True,
        row_names=list(ROWS),
    )
    diagnosis = sf.diagnose(plan)
    print(diagnosis)

    result = sf.solve(diagnosis.repaired())
    made = ", ".join(f"{count:.1f} {name}" for name, count in zip(PROFITS, result.x, strict=True))
    print(f"repaired: {result.status}, with {made}, for a profit of {result.objective:.0f}")

    changes = [diagnosis.changes.get(row, 0.0) for row in ROWS]
    figure, axes = plt.subplots()
    bars = axes.barh(list(ROWS), changes, color=["C0" if by > 0 else "C1" for by in changes])
    axes.bar_label(bars, [f"{by:+.1f}" if by else "" for by in changes], padding=3)
    axes.invert_yaxis()
    axes.margins(x=0.15)
    axes.set(xlabel="change to the right side", title="The smallest repair of an infeasible plan")
    demo.save(figure)


if __name__ == "__main__":
    run(main)
