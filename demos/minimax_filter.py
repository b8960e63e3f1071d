"""Design a low-pass FIR filter whose largest error is least, as a linear program.

With no other constraint the answer is the equiripple filter that `scipy.signal.remez` finds. A
linear program can also bound the overshoot of the step response, which Remez's exchange cannot.
Each design is then wired as a graph, and the responses shown are those of the graph's state space.
"""

import matplotlib.pyplot as plt
import numpy as np
import scipy.signal

import sigflow as sf
from demos._frame import Array, Demo, run

PASS, STOP = 0.10, 0.15  # the edges of the bands, in cycles per sample
WEIGHT = 10.0  # of an error in the stop band, against one in the pass band
OVERSHOOT = 0.05  # of the step response's final value
DENSITY = 32  # frequencies for each tap


def design(length: int, overshoot: float | None = None) -> Array:
    """The symmetric taps h that minimise δ, subject to weight · |H(f) − ideal(f)| ≤ δ."""
    passed, stopped = (
        np.linspace(low, high, round(DENSITY * length * (high - low)))
        for low, high in ((0, PASS), (STOP, 0.5))
    )
    ideal = np.r_[np.ones_like(passed), np.zeros_like(stopped)]
    leeway = np.where(ideal, 1, 1 / WEIGHT)
    lags = np.arange(length) - length // 2
    mirror = np.eye(length // 2 + 1)[np.abs(lags)]  # from the unknowns to the taps
    response = np.cos(2 * np.pi * np.outer(np.r_[passed, stopped], lags)) @ mirror
    rows, upper = [np.c_[response, -leeway], np.c_[-response, -leeway]], [ideal, -ideal]
    if overshoot is not None:
        steps = np.cumsum(mirror, axis=0)
        rows.append(np.c_[steps - (1 + overshoot) * steps[-1], np.zeros(length)])
        upper.append(np.zeros(length))
    cost = np.r_[np.zeros(mirror.shape[1]), 1]
    program = sf.LinearProgram(cost, np.vstack(rows), row_upper=np.concatenate(upper))
    result = sf.solve(program, tol=1e-9)
    print(
        f"{length} taps, overshoot limit {overshoot}: {result.status}, δ = {result.objective:.5f}"
    )
    taps: Array = mirror @ result.x[:-1]
    return taps


def by_remez(length: int) -> Array:
    bands = [0, PASS, STOP, 0.5]
    return scipy.signal.remez(length, bands, [1, 0], weight=[1, WEIGHT], grid_density=DENSITY)


def main(demo: Demo) -> None:
    length = 25 if demo.quick else 51
    designs = {"minimax": design(length), f"overshoot ≤ {OVERSHOOT:.0%}": design(length, OVERSHOOT)}
    reference = by_remez(length)
    print(f"the taps differ from Remez's by {np.abs(designs['minimax'] - reference).max():.1e}")

    figure, axes = plt.subplot_mosaic("AA;BC", figsize=(7.6, 5.4))
    f = np.linspace(0, 0.5, 2001)
    for label, taps in designs.items():
        system = sf.Graph.from_system(taps).state_space()
        impulse = scipy.signal.dimpulse(system, n=length + 10)[1][0].ravel()
        gain = np.abs(scipy.signal.freqz(impulse, worN=f, fs=1)[1])
        axes["A"].plot(f, 20 * np.log10(gain), label=label, lw=1.2)
        axes["B"].plot(f[f <= PASS], gain[f <= PASS])
        axes["C"].plot(np.cumsum(impulse) / impulse.sum(), drawstyle="steps-mid")
    gain = np.abs(scipy.signal.freqz(reference, worN=f, fs=1)[1])
    axes["A"].plot(f, 20 * np.log10(gain), "k:", lw=1, label="scipy.signal.remez")
    axes["B"].plot(f[f <= PASS], gain[f <= PASS], "k:", lw=1)
    axes["C"].axhline(1 + OVERSHOOT, color="#888888", lw=0.7, ls="--")
    axes["A"].set(xlabel="cycles per sample", ylabel="gain, dB", ylim=(-85, 5), xmargin=0)
    axes["A"].legend(loc="upper right")
    axes["B"].set(xlabel="cycles per sample", ylabel="gain in the pass band", xmargin=0)
    axes["C"].set(xlabel="tick", ylabel="step response / its final value", xmargin=0)
    demo.save(figure)


if __name__ == "__main__":
    run(main)
