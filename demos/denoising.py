"""Total-variation denoising: noise goes, and edges stay.

The picture is generated. The weight is raised step by step, and each solve starts from the last.
"""

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import NDArray

import sigflow as sf
from demos._frame import Demo, run

NOISE = 0.15


def shapes(size: int) -> NDArray[np.float64]:
    down, across = np.indices((size, size)) / size
    image = np.full((size, size), 0.15)
    image[(abs(across - 0.33) < 0.22) & (abs(down - 0.35) < 0.22)] = 0.55
    image[np.hypot(across - 0.62, down - 0.55) < 0.24] = 0.9
    image[(down > 0.68) & (down < 0.92) & (abs(across - 0.22) < 0.6 * (down - 0.68))] = 0.7
    return image


def main(demo: Demo) -> None:
    clean = shapes(32 if demo.quick else 128)
    noisy = clean + NOISE * np.random.default_rng(0).standard_normal(clean.shape)
    pictures = {"noisy": noisy}

    solver = sf.Solver(sf.models.total_variation(noisy, weight=0.0), tol=1e-4)
    for weight in (0.05, 0.2, 1.5):
        solver.update(weight=weight)
        result = solver.solve()
        print(f"weight {weight}: {result.status} after {result.iterations} iterations")
        pictures[f"weight {weight}"] = result.x.reshape(noisy.shape)

    figure, panels = plt.subplots(1, len(pictures), figsize=(8, 2.6))
    for axes, (title, picture) in zip(panels, pictures.items(), strict=True):
        decibels = -10 * np.log10(np.mean((picture - clean) ** 2))
        axes.imshow(picture, cmap="gray", vmin=0, vmax=1, interpolation="nearest")
        axes.set_title(f"{title}\nPSNR {decibels:.1f} dB")
        axes.set_axis_off()
    demo.save(figure)


if __name__ == "__main__":
    run(main)
