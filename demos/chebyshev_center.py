"""Find the largest ball inside a polytope, with delays that fire at random.

On the left, the centre's path in three dimensions. On the right, the experiment of "Asynchronous
Algorithms for Solving Linear Programs": 200 half-spaces in 100 dimensions, 500 trials for each p.
"""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from scipy.spatial import HalfspaceIntersection

import sigflow as sf
from demos._frame import Array, Demo, run


def polytope(faces: int, dimension: int, seed: int = 2) -> tuple[Array, Array]:
    """Half-spaces A z ≤ b around the origin. Centring the rows keeps the polytope bounded."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((faces, dimension))
    A -= A.mean(axis=0)
    return A / np.linalg.norm(A, axis=1, keepdims=True), random.uniform(1, 2, faces)


def face_outlines(A: Array, b: Array, inside: Array) -> list[Array]:
    """The corners of each face of a solid, in order round it."""
    corners = HalfspaceIntersection(np.column_stack([A, -b]), inside).intersections
    outlines = []
    for normal, level in zip(A, b, strict=True):
        face = corners[np.isclose(corners @ normal, level)]
        if len(face) >= 3:
            spokes = face - face.mean(axis=0)
            angles = np.arctan2(np.cross(spokes[0], spokes) @ normal, spokes @ spokes[0])
            outlines.append(face[np.argsort(angles)])
    return outlines


def draw_path_in_3d(ax: Any) -> None:
    A, b = polytope(16, 3, seed=5)
    b = b + A @ [1.5, -1.0, 0.5]  # moved aside, so that the centre has some way to go
    graph = sf.synthesize(sf.models.chebyshev_center(A, b), p=0.5).probe("path")
    path = sf.simulate(graph, iterations=300)["path"].mean
    centre, radius = path[-1, :3], path[-1, 3]

    faces = face_outlines(A, b, centre)
    ax.add_collection3d(Poly3DCollection(faces, facecolor="#0072B208", edgecolor="#777777", lw=0.6))
    turn, tilt = np.meshgrid(np.linspace(0, 2 * np.pi, 49), np.linspace(0, np.pi, 25))
    sphere = np.array([np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)])
    ball = centre[:, None, None] + radius * sphere
    ax.plot_surface(*ball, color="C4", alpha=0.1, lw=0, shade=False)
    ax.plot_wireframe(*ball, color="C4", alpha=0.5, lw=0.4, rstride=3, cstride=4)
    ax.plot(*path[:, :3].T, "o-", color="C0", markersize=2, lw=1.1, label="the centre's path")
    ax.plot(*path[0, :3], "o", color="C0", markerfacecolor="white", label="start")
    ax.plot(*centre, "o", color="C1", markersize=4, label="centre")

    corners = np.vstack(faces)
    ax.set(**{f"{name}lim": (min(z), max(z)) for name, z in zip("xyz", corners.T, strict=True)})
    ax.set_box_aspect(np.ptp(corners, axis=0), zoom=1.3)
    ax.set_axis_off()
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=3, columnspacing=1)


def main(demo: Demo) -> None:
    problem = sf.models.chebyshev_center(*(polytope(20, 5) if demo.quick else polytope(200, 100)))
    iterations, trials = (500, 10) if demo.quick else (10_000, 500)
    best = sf.solve(problem, tol=1e-10)
    print(f"the largest ball has radius {best.objective:.6f}")

    traces = []
    for p in (0.2, 0.5, 0.8):
        graph = sf.synthesize(problem, p).probe("‖x − x*‖", distance_to=best.x)
        traces.append(sf.simulate(graph, iterations, trials, every=iterations // 250))
        radii = traces[-1].x[:, -1]
        print(f"p = {p}: {trials} trials give {radii.mean():.6f} ± {radii.std():.1e}")

    figure = plt.figure(figsize=(8.4, 3.5))
    draw_path_in_3d(figure.add_subplot(1, 2, 1, projection="3d"))
    sf.plots.convergence(traces, ax=figure.add_subplot(1, 2, 2))
    demo.save(figure)


if __name__ == "__main__":
    run(main)
