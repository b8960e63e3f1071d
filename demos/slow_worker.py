"""Asynchronous against synchronous, when one of two workers is four times as slow.

In step, the fast worker waits at every barrier. Running freely, it takes on more of the blocks.
"""

import matplotlib.pyplot as plt
import numpy as np

import sigflow as sf
from benchmarks.generators import dense_lp
from demos._frame import Demo, run


def main(demo: Demo) -> None:
    lp = dense_lp(60, 120) if demo.quick else dense_lp(600, 1200)
    methods = {
        "synchronous": sf.methods.DRS(runtime="synchronous", slowdown=4, timeline=True),
        "asynchronous": sf.methods.DRS(runtime="threads", slowdown=4, timeline=True),
    }
    for method in methods.values():
        sf.solve(dense_lp(10, 20), method, workers=2)  # loads the kernels
    results = {name: sf.solve(lp, method, workers=2) for name, method in methods.items()}
    epoch = results["synchronous"].details["update_seconds"] / results["synchronous"].iterations
    window = 3e3 * epoch  # three synchronous epochs, in milliseconds

    figure, panels = plt.subplots(2, sharex=True, figsize=(6.4, 3.5))
    for axes, (name, result) in zip(panels, results.items(), strict=True):
        seconds = result.details["update_seconds"]
        print(f"{name}: {result}, of which {seconds:.3g} s in updates")
        fast, slow = (1e3 * np.reshape(spans, (-1, 2)) for spans in result.details["timeline"])
        origin = np.quantile(slow if len(slow) else fast, 0.2)  # past the start-up
        for worker, spans in enumerate([fast - origin, slow - origin]):
            bars = [(begin, end - begin) for begin, end in spans if end > 0 and begin < window]
            axes.broken_barh(bars, (worker - 0.4, 0.8), fc=f"C{worker}", ec="white", lw=0.3)
        axes.set_yticks([0, 1], ["fast", "slow"])
        axes.set_ylim(-0.5, 1.5)
        axes.set(title=f"{name}: {seconds:.2g} s of updates to 1e-6", xlim=(0, window))
        axes.grid(False)
    panels[1].set_xlabel("milliseconds; a bar is one piece of work, and a gap is a wait")
    demo.save(figure)


if __name__ == "__main__":
    run(main)
