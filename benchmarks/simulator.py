"""The simulator against one BLAS `gemv` of G′, and on two cores against one."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import sigflow as sf
from benchmarks.tables import Target, best_time, print_table, print_targets
from sigflow._jit import Matrix
from sigflow.graph.reduction import reduce_loop
from sigflow.linalg.threads import blas_threads, core_count

RATES = (0.2, 0.4, 0.6, 0.8)
ITERATIONS = {512: 1500, 4000: 60}
ROUNDS = {512: 9, 4000: 3}

Work = Callable[[], object]


def loop_of_size(size: int) -> sf.Graph:
    """Basis pursuit with no sparse answer. It converges so slowly that every firing costs."""
    rng = np.random.default_rng(0)
    problem = sf.models.basis_pursuit(rng.standard_normal((200, size)), rng.standard_normal(200))
    return sf.synthesize(problem, p=0.5).resolve()


def median_seconds(rounds: int, *works: Work) -> list[float]:
    """The works take turns, so that a machine whose speed drifts treats them alike."""
    times = [[best_time(work, repeats=1) for work in works] for _ in range(rounds)]
    return [float(each) for each in np.median(times, axis=0)]


def products(matrix: Matrix, count: int) -> None:
    c, d = np.ones((2, len(matrix)))
    for _ in range(count):
        np.dot(matrix, c, out=d)


def against_gemv(graph: sf.Graph, size: int) -> list[tuple[int, float, float, float, float]]:
    """For each p, an iteration less the set-up, and `gemv` in the better memory order."""
    count, matrix, rows = ITERATIONS[size], reduce_loop(graph).matrix, []
    layouts = np.ascontiguousarray(matrix), np.asfortranarray(matrix)
    gemvs = [functools.partial(products, each, count) for each in layouts]
    _, gemv = min(zip(median_seconds(3, *gemvs), gemvs, strict=True), key=lambda each: each[0])
    for p in RATES:
        run = functools.partial(sf.simulate, graph.with_delays("after_m", p=p), workers=1)
        set_up, whole, blas = median_seconds(
            ROUNDS[size], functools.partial(run, 0), functools.partial(run, count), gemv
        )
        ours = whole - set_up
        rows.append((size, p, 1e6 * ours / count, 1e6 * blas / count, ours / blas))
    return rows


def on_two_cores(name: str, graph: sf.Graph, size: int, iterations: int, trials: int) -> Target:
    """The speed-up less the set-up, beside that of bare products, which only memory limits."""
    run = functools.partial(sf.simulate, graph, trials=trials)
    runs = [functools.partial(run, k, workers=n) for n in (1, 2) for k in (0, iterations)]
    bare = functools.partial(products, np.asarray(reduce_loop(graph).matrix))
    count = ITERATIONS[size] // 2
    with ThreadPoolExecutor(2) as pool:
        one_set_up, one, two_set_up, two, alone, together = median_seconds(
            3, *runs, lambda: bare(count), lambda: list(pool.map(bare, [count, count]))
        )
    speed_up = (one - one_set_up) / (two - two_set_up) if core_count() > 1 else np.nan
    note = (
        f"{trials} trials of {iterations} iterations in {two:.2f} s; "
        f"bare `gemv` gains {2 * alone / together:.2f}"
    )
    return Target(f"Two cores over one, {name}", speed_up, at_least=1.8, note=note)


def main() -> None:
    graphs = {size: loop_of_size(size) for size in ITERATIONS}
    probed = graphs[512].copy().probe("distance", distance_to=0.0)
    probed.probe("objective", objective=sf.nonlinearities.Abs())
    sf.simulate(probed, 1)  # compiles
    rows, targets = [], []
    with blas_threads(1):
        for size, graph in graphs.items():
            rows += against_gemv(graph, size)
            worst = max(ratio for *_, ratio in rows[-len(RATES) :])
            work = f"Equivalent iteration over `gemv`, size {size:,}"
            targets.append(Target(work, worst, at_most=1.25, note="the worst p"))
        print_table("One equivalent iteration", ["Size", "p", "µs", "`gemv`, µs", "Ratio"], rows)
        targets.append(on_two_cores("size 512", graphs[512], 512, 300, 60))
        targets.append(on_two_cores("size 512, two probes", probed, 512, 300, 60))
        targets.append(on_two_cores("size 4,000", graphs[4000], 4000, 100, 2))
    print_targets(targets)


if __name__ == "__main__":
    main()
