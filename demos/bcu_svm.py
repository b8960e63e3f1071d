"""A dual SVM by block coordinate updates, asynchronous against synchronous.

The third experiment of Xu, "Asynchronous parallel primal-dual block coordinate update methods for
affinely constrained convex programs". Synchronous workers must shorten their steps as they grow in
number, and wait for one another. Asynchronous ones need do neither.

The data is generated, in the shape of rcv1: 20,242 × 47,236 with 1.5 million nonzeros. For real
data, such as a LIBSVM file, add --data FILE.
"""

import matplotlib.pyplot as plt

import sigflow as sf
from demos._frame import Demo, run
from sigflow.io.data import read_data
from sigflow.linalg.threads import core_count


def main(demo: Demo) -> None:
    shape = (1000, 2000, 30_000) if demo.quick else ()
    A, labels = read_data(demo.data)[:2] if demo.data else sf.models.sparse_samples(*shape)
    source = demo.data.name if demo.data else "generated data"
    print(f"{source}: {A.shape[0]:,} samples of {A.shape[1]:,} features")
    problem = sf.models.dual_svm(A, labels)

    figure, (by_epoch, by_time) = plt.subplots(1, 2, figsize=(8.0, 3.3), sharey=True)
    cores = core_count()
    runs = [("serial", 1, "serial")]
    for workers in (2,) if demo.quick else (2, 4):
        runs += [("threads", workers, "asynchronous"), ("synchronous", workers, "synchronous")]
    for runtime, workers, name in runs:
        method = sf.methods.BCU(runtime=runtime, beta=0.1, block_size=50)  # type: ignore[arg-type]
        sf.solve(problem, method, workers=workers, max_iterations=1)  # load the kernels first
        result = sf.solve(
            problem, method, workers=workers, max_iterations=20 if demo.quick else 600
        )
        epochs, seconds, _, *residuals = zip(*result.history, strict=True)
        worst = list(map(max, *residuals))
        label = name if workers == 1 else f"{name}, {workers} workers"
        (line,) = by_epoch.semilogy(
            epochs, worst, "--" if name == "synchronous" else "-", label=label
        )
        report = f"{label}: {worst[-1]:.1e} after {result.iterations} epochs"
        if workers <= cores:  # workers that share a core tell nothing of time
            elapsed = [each - seconds[0] for each in seconds]
            by_time.semilogy(elapsed, worst, line.get_linestyle(), color=line.get_color())
            report += f", {elapsed[-1]:.2f} s"
        print(report)
    by_epoch.set(xlabel="epochs", ylabel="largest residual", title=source.replace("$", r"\$"))
    by_time.set(xlabel="seconds", title=f"on {cores} cores")
    by_time.set_ylim(top=10)  # the residual at the start dwarfs the rest
    figure.legend(handles=by_epoch.lines, loc="outside upper center", ncols=3)
    demo.save(figure)


if __name__ == "__main__":
    run(main, data="a file of labelled samples, such as rcv1")
