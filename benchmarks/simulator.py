"""The simulator against one BLAS `gemv` of G′, and on two cores against one."""

import functools
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import sigflow as sf
from benchmarks.tables import Target, best_time, print_table, print_targets
from sigflow._jit import Matrix
from sigflow.graph.reduction import reduce_loop
from sigflow.linalg.threads import blas_threads, core_count

RATES = (0.2, 0.4, 0.6, 0.8)
ITERATIONS = {512: 5000, 4000: 100}


def loop_of_size(size: int) -> sf.Graph:
    """Basis pursuit with no sparse answer. It converges so slowly that every firing costs."""
    rng = np.random.default_rng(0)
    problem = sf.models.basis_pursuit(rng.standard_normal((200, size)), rng.standard_normal(200))
    return sf.synthesize(problem, p=0.5).resolve()


def gemv_seconds(layouts: Sequence[Matrix], repeats: int) -> float:
    """On one thread, in the better of the two memory orders."""
    c, d = np.ones((2, len(layouts[0])))

    def products(stored: Matrix) -> None:
        for _ in range(repeats):
            np.dot(stored, c, out=d)

    with blas_threads(1):
        return min(best_time(functools.partial(products, each)) for each in layouts) / repeats


def gemv_speed_up(matrix: Matrix, repeats: int) -> float:
    """What two threads gain on bare products, which is all that the memory system allows."""
    with blas_threads(1), ThreadPoolExecutor(2) as pool:
        alone = gemv_seconds([matrix], repeats)
        return 2 * alone / max(pool.map(gemv_seconds, [[matrix]] * 2, [repeats] * 2))


def running_seconds(graph: sf.Graph, iterations: int, trials: int = 1, workers: int = 1) -> float:
    """The time of a simulation, less that of setting it up."""
    run = functools.partial(sf.simulate, graph, trials=trials, workers=workers)
    set_up = best_time(functools.partial(run, iterations=0))
    return best_time(functools.partial(run, iterations=iterations)) - set_up


def main() -> None:
    rows, targets = [], []
    graphs = {size: loop_of_size(size) for size in ITERATIONS}
    for size, iterations in ITERATIONS.items():
        matrix, ratios = reduce_loop(graphs[size]).matrix, []
        layouts = np.ascontiguousarray(matrix), np.asfortranarray(matrix)
        for p in RATES:
            graph = graphs[size].with_delays("after_m", p=p)
            seconds = running_seconds(graph, iterations) / iterations
            gemv = gemv_seconds(layouts, iterations // 4)  # just after, as a machine's speed drifts
            ratios.append(seconds / gemv)
            rows.append((size, p, 1e6 * seconds, 1e6 * gemv, ratios[-1]))
        work = f"Equivalent iteration over `gemv`, size {size:,}"
        targets.append(Target(work, max(ratios), at_most=1.25, note="the worst p"))
    print_table("One equivalent iteration", ["Size", "p", "µs", "`gemv`, µs", "Ratio"], rows)

    runs = []
    probed = graphs[512].copy().probe("distance", distance_to=0.0)
    probed.probe("objective", objective=sf.nonlinearities.Abs())
    for name, graph, iterations, trials in (
        ("size 512", graphs[512], 300, 60),
        ("size 512, two probes", probed, 300, 60),
        ("size 4,000", graphs[4000], 100, 2),
    ):
        one, two = (running_seconds(graph, iterations, trials, workers) for workers in (1, 2))
        speed_up = one / two if core_count() > 1 else np.nan
        runs.append((name, trials, iterations, one, two))
        matrix = np.asarray(reduce_loop(graph).matrix)
        note = f"bare `gemv`: {gemv_speed_up(matrix, ITERATIONS[len(matrix)] // 2):.2f}"
        targets.append(Target(f"Two cores over one, {name}", speed_up, at_least=1.8, note=note))
    print_table("Trials", ["Graph", "Trials", "Iterations", "One core, s", "Two cores, s"], runs)
    print_targets(targets)


if __name__ == "__main__":
    main()
