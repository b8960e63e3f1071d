"""Follow a linear program of two variables round the loop that solves it.

    minimise x₁ + 2 x₂   subject to   x₁ + x₂ = 4,   x ≥ 0

The linear block mirrors the wave c in the line x₁ + x₂ = 4, which gives the wave d. With a relaxed
delay both spiral inwards, and the solution lies midway between their limits.
"""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

import sigflow as sf
from demos._frame import Array, Demo, run

TICKS = 40


def waves(graph: sf.Graph) -> tuple[Array, Array]:
    """c and d, with a row for each tick."""
    trace = sf.simulate(graph.copy().probe("c", "D_x").probe("d", "G.x"), ticks=TICKS)
    return trace["c"].mean, trace["d"].mean


def draw_loop(ax: Axes, graph: sf.Graph) -> None:
    graph.resolve().draw(ax=ax)
    for name, place, colour in (("c", 0.03, "C0"), ("d", 0.97, "C1")):
        ax.text(place, 0.45, name, color=colour, size=14, ha="center", transform=ax.transAxes)


def draw_waves(ax: Axes, c: Array, d: Array, unrelaxed: Array) -> None:
    ax.plot([-1, 7], [5, -3], ":", color="black", lw=0.8)
    ax.plot([0, 4], [4, 0], color="black", lw=2)
    ax.text(1.2, 2, "feasible points", rotation=-45, ha="center", va="center")
    ax.plot(*unrelaxed[1:6].T, "--", color="grey", lw=0.8, label="c, if η = 1")
    for name, wave in (("c", c), ("d", d)):
        (line,) = ax.plot(*wave.T, ".-", lw=1, label=name)
        ax.annotate(
            "tick 0",
            wave[0],
            (0, 5),
            textcoords="offset points",
            color=line.get_color(),
            ha="center",
        )
    ax.plot(*(c[-1] + d[-1]) / 2, "*", color="black", ms=11, label="the solution")
    ax.set(aspect="equal", xlim=(-0.7, 6.3), ylim=(-2.4, 4.7))
    ax.set(xlabel="first entry", ylabel="second entry")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def main(demo: Demo) -> None:
    lp = sf.LinearProgram([1, 2], [[1, 1]], row_lower=4, row_upper=4, lower=0)
    graph = sf.synthesize(lp, p=1, relaxation=0.5)
    c, d = waves(graph)
    for tick in (*range(7), TICKS):
        print(f"tick {tick:2}: c = {c[tick].round(3) + 0.0}, d = {d[tick].round(3)}")

    figure, (loop, plane) = plt.subplots(1, 2, figsize=(8.8, 3.6), width_ratios=(1, 1))
    draw_loop(loop, graph)
    draw_waves(plane, c, d, waves(sf.synthesize(lp, p=1))[0])
    demo.save(figure)


if __name__ == "__main__":
    run(main)
