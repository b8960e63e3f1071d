"""How much faster an epoch of asynchronous Douglas–Rachford gets with more threads.

Workers share no lock, so a large problem gains nearly the number of cores. In a small one,
passing the cached product between cores costs as much as the updates do.
More threads than cores gain nothing, but do no harm to the answer.
"""

import os

import matplotlib.pyplot as plt

import sigflow as sf
from benchmarks.generators import dense_lp
from demos._frame import Demo, run


def main(demo: Demo) -> None:
    cores = os.cpu_count() or 1
    counts = [2**power for power in range((4 * cores).bit_length())]
    method = sf.methods.DRS(runtime="threads")
    sf.solve(dense_lp(10, 20), method, workers=2)  # loads the kernels

    figure, axes = plt.subplots()
    for rows in [40, 80] if demo.quick else [400, 1000, 1500]:
        lp, speeds = dense_lp(rows, 2 * rows), []
        for workers in counts:
            result = sf.solve(lp, method, workers=workers)
            epochs = result.iterations - result.details["lockstep_iterations"]
            speeds.append(epochs / result.details["update_seconds"])
            print(f"{rows} × {2 * rows}, {workers} thread(s): {result}")
        gains = [speed / speeds[0] for speed in speeds]
        axes.plot(counts, gains, marker="o", label=f"{rows} × {2 * rows}")
    ideal = [min(count, cores) for count in counts]
    axes.plot(counts, ideal, "--", color="grey", label=f"ideal on {cores} cores")
    axes.set_xscale("log", base=2)
    axes.set_xticks(counts, map(str, counts))
    axes.set(xlabel="threads", ylabel="epochs a second, over one thread's", ylim=(0, None))
    figure.legend(loc="outside right center")
    demo.save(figure)


if __name__ == "__main__":
    run(main)
