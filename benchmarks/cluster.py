"""Partitioned solves on real worker processes, with all traffic on 127.0.0.1.

Every problem is a lasso whose dense blocks of samples are generated on the workers. Name parts to
run only those; all four take about three minutes and 4 GB.
"""

import argparse
import contextlib
import resource
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import distributed
import numpy as np

import sigflow as sf
from benchmarks.tables import Target, print_table, print_targets
from sigflow._inputs import Array
from sigflow.runtime.cluster.dask_transport import local_cluster
from sigflow.runtime.cluster.simulated import Simulated

GB = 1e9


class Layout(NamedTuple):
    blocks: int
    rows: int  # of each block
    columns: int

    @property
    def bytes(self) -> int:
        return 8 * self.blocks * self.rows * self.columns

    def __str__(self) -> str:
        return f"{self.blocks} blocks of {self.rows:,} × {self.columns:,}"


def truth(columns: int) -> Array:
    random = np.random.default_rng(0)
    return np.where(np.arange(columns) % 5 == 0, random.standard_normal(columns), 0.0)


def samples(block: int, rows: int, columns: int) -> tuple[Array, sf.nonlinearities.Nonlinearity]:
    random = np.random.default_rng([1, block])
    A = random.standard_normal((rows, columns))
    return A, sf.nonlinearities.SumSquares(center=A @ truth(columns) + random.standard_normal(rows))


def lasso(layout: Layout) -> sf.PartitionedProblem:
    blocks = [partial(samples, k, layout.rows, layout.columns) for k in range(layout.blocks)]
    weight = 3 * (layout.blocks * layout.rows) ** 0.5  # three times the noise in a slope
    return sf.PartitionedProblem(sf.nonlinearities.Abs(weight), blocks)


def solve(layout: Layout, cluster: Any, **options: Any) -> sf.Result:
    result = sf.solve(lasso(layout), sf.methods.Partitioned(**options), cluster=cluster)
    if result.status != "optimal":
        raise RuntimeError(f"{layout} ended {result.status}")
    return result


@contextlib.contextmanager
def workers(count: int, **options: Any) -> Iterator[Any]:
    """A client of workers that have loaded their kernels."""
    with (
        local_cluster(count, **options) as cluster,
        distributed.Client(cluster, direct_to_workers=True) as client,
    ):
        solve(Layout(count, 50, 5), client)
        yield client


def peak_memory() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def memory() -> list[Target]:
    layout, limit = Layout(16, 16_000, 1_100), 1.5 * GB
    with workers(4, memory_limit=int(limit)) as client:
        result = solve(layout, client)
        of_workers = max(client.run(peak_memory).values())
    row = (
        *(layout, layout.bytes / GB, limit / GB, of_workers / GB, peak_memory() / GB),
        *(result.iterations, result.seconds, np.abs(result.x - truth(layout.columns)).max()),
    )
    sizes = ["Matrix, GB", "Worker's limit", "Worker's peak", "Client's peak"]
    header = ["Problem", *sizes, "Iterations", "Seconds", "Error from the planted x"]
    print_table("A matrix that none of four workers can hold", header, [row])
    share, note = peak_memory() / layout.bytes, "the scheduler is in the client's process"
    return [
        Target("Matrix over a worker's memory limit", layout.bytes / limit, at_least=1),
        Target("Client's peak memory over the matrix", share, at_most=0.25, note=note),
    ]


def speed() -> list[Target]:
    layout, results = Layout(4, 75_000, 800), []
    for count in (1, 2):
        with workers(count) as client:
            results.append(solve(layout, client))
    rows = [
        (count, 1e3 * each.details["update_seconds"], each.iterations, each.seconds)
        for count, each in enumerate(results, start=1)
    ]
    print_table(f"Speed-up: {layout}", ["Workers", "Update, ms", "Iterations", "Seconds"], rows)
    return [
        Target("Milliseconds for each update", rows[0][1], at_least=50),
        Target("Two workers against one, to 1e-6", rows[0][3] / rows[1][3], at_least=1.6),
    ]


def straggler() -> list[Target]:
    layout, rows, seconds = Layout(8, 10_000, 600), [], {}
    with workers(2) as client:
        for rebalance in (False, True):
            for synchronous in (True, False):
                result = solve(
                    layout, client, slowdown=4, synchronous=synchronous, rebalance=rebalance
                )
                seconds[rebalance, synchronous] = result.seconds
                mode = "synchronous" if synchronous else "asynchronous"
                counts = result.details["moved_blocks"], result.details["largest_delay"]
                rows.append((mode, rebalance, *counts, result.iterations, result.seconds))
    header = ["Updates", "Rebalance", "Blocks moved", "Largest delay", "Iterations", "Seconds"]
    print_table(f"One of two workers slowed fourfold: {layout}", header, rows)
    return [
        Target(
            f"Synchronous time over asynchronous, {how}",
            seconds[on, True] / seconds[on, False],
            at_least=1,
        )
        for on, how in ((False, "blocks stay put"), (True, "blocks may move"))
    ]


class Costs(NamedTuple):
    """Of one update, with its share of the checks."""

    ports: float
    bytes: float
    worker_seconds: float
    client_seconds: float


def measured_costs(layout: Layout, client: Any) -> Costs:
    method = sf.methods.Partitioned()
    solver = sf.Solver(lasso(layout), method, tol=1e-30, max_iterations=40, cluster=client)
    before, started = solver.solve().details["bytes"], time.process_time()
    details, updates = solver.solve().details, 40 * layout.blocks
    client_seconds = (time.process_time() - started) / updates
    travelled = (details["bytes"] - before) / updates
    return Costs(layout.rows + layout.columns, travelled, details["update_seconds"], client_seconds)


def model() -> list[Target]:
    layouts = Layout(1, 3_000, 1_000), Layout(1, 100_000, 200)
    with workers(1) as client:
        small, large = costs = [measured_costs(layout, client) for layout in layouts]
    print_table(
        "Measured, for each update",
        ["Block", "Ports", "Bytes", "Worker, ms", "Client, ms"],
        [
            (f"{layout.rows:,} × {layout.columns:,}", ports, size, 1e3 * worker, 1e3 * own)
            for layout, (ports, size, worker, own) in zip(layouts, costs, strict=True)
        ],
    )
    entry_seconds = large.worker_seconds / (layouts[1].rows * layouts[1].columns)
    port_seconds = (large.client_seconds - small.client_seconds) / (large.ports - small.ports)
    rows = []
    for count in (10, 100, 1000):
        iterations = solve(Layout(count, 50, 5), Simulated(count, jitter=0.2)).iterations
        for height, width in ((500_000, 1_000), (50_000, 10_000)):
            ports = height + width
            worker = entry_seconds * (height + width / 2) * width  # the matrix, and its factor
            own = small.client_seconds + port_seconds * (ports - small.ports)
            wire = ports * large.bytes / large.ports / 1.25e9
            bounds = {"workers": worker + own + wire, "client": count * own, "link": count * wire}
            slowest = max(bounds, key=bounds.__getitem__)
            size = Layout(count, height, width).bytes / GB
            times = bounds[slowest], slowest, iterations * bounds[slowest]
            rows.append((count, f"{height:,} × {width:,}", size, iterations, *times))
    header = ["Workers", "Block", "Matrix, GB", "Iterations", "Seconds each", "Bound by", "Seconds"]
    print_table("A projection, not a measurement: one block for each worker", header, rows)
    print(
        "\nTimes are scaled from the table above, with a 10 Gbit/s link at the client, and leave"
        "\nout loading and factoring. Iterations are from simulated delays, on blocks of 50 × 5."
    )
    return []


def main() -> None:
    parts = {part.__name__: part for part in (memory, speed, straggler, model)}
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cluster", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"there is no part named {min(unknown)!r}")
    # In this order, so that the client's peak memory is that of the first part alone.
    if targets := [target for name in parts if name in chosen for target in parts[name]()]:
        print_targets(targets)


if __name__ == "__main__":
    main()
