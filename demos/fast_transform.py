"""Recover a signal of 262,144 samples from an eighth of them, with no matrix stored.

The signal is a sum of 2,000 tones, so its cosine spectrum is sparse and basis pursuit finds it.
The matrix would take 69 GB. Its rows are orthonormal, so the G block is two fast transforms.
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from demos._frame import Array, Demo, run


def sparse_spectrum(size: int, tones: int) -> tuple[Array, list[int]]:
    """A spectrum with more of its tones low than high, and the times at which it is sampled."""
    random = np.random.default_rng(0)
    chances = np.exp(-np.arange(size) * 24 / size)
    spectrum = np.zeros(size)
    chosen = random.choice(size, tones, replace=False, p=chances / chances.sum())
    spectrum[chosen] = random.choice([-1, 1], tones) * random.uniform(0.5, 2, tones)
    return spectrum, sorted(random.choice(size, size // 8, replace=False))


def main(demo: Demo) -> None:
    size, tones = (2**11, 16) if demo.quick else (2**18, 2000)
    spectrum, times = sparse_spectrum(size, tones)
    synthesis = sf.transforms.DCT(size, inverse=True)
    signal = synthesis @ spectrum

    A = sf.transforms.DCT(size, rows=times, inverse=True)
    result = sf.solve(sf.models.basis_pursuit(A, signal[times]))
    recovered = synthesis @ result.x
    error = np.linalg.norm(recovered - signal) / np.linalg.norm(signal)
    print(f"{result.status} after {result.iterations} iterations and {result.seconds:.1f} s")
    print(f"{size:,} samples from {len(times):,}, with a relative error of {error:.1e}")

    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.2), width_ratios=(5, 3))
    shown = [time for time in times if time < 400]
    left.plot(signal[:400], color="#cccccc", linewidth=4, label="signal")
    left.plot(recovered[:400], linewidth=1, label="recovered")
    left.plot(shown, signal[shown], "o", color="C1", markersize=3.5, label="samples kept")
    left.set(xlabel=f"the first 400 of {size:,} samples", xmargin=0)
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, borderpad=0)
    sf.plots.history(result, ax=right)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
