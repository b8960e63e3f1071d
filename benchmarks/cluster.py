"""Partitioned solves on real worker processes, with all traffic on 127.0.0.1.

The problems are lassos, whose dense blocks of samples are generated on the workers, and a network.
Name parts to run only those; all four take about six minutes and 4 GB.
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
import networkx as nx
import numpy as np

import sigflow as sf
from benchmarks.tables import Target, print_table, print_targets
from sigflow._inputs import Array
from sigflow.linalg.threads import blas_threads
from sigflow.operators.consensus.rows import JUNCTION_COLUMNS
from sigflow.problems.base import Problem
from sigflow.runtime.cluster.dask_transport import local_cluster
from sigflow.runtime.cluster.simulated import Simulated
from sigflow.solving.methods.base import Resources

GB = 1e9
LINK = 1.25e9  # bytes in a second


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


def samples(block: int, rows: int, columns: int) -> tuple[Array, sf.nonlinearities.SumSquares]:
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
        distributed.Client(cluster.scheduler_address, direct_to_workers=True) as client,
    ):
        client.cluster = cluster  # opened by address, it does not share the scheduler's thread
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
    """Of one iteration between two checks, and then of a whole solve."""

    ports: int
    bytes: float
    client_seconds: float
    peer_bytes: float
    workers_seconds: float
    rounds: float  # each is one message from the client to every worker
    checks: int
    all_bytes: int
    all_client_seconds: float


def client_time(client: Any) -> float:
    """The processor time of the client's two threads, without the scheduler's."""

    async def of_event_loop() -> float:
        return time.thread_time()

    return time.thread_time() + float(client.sync(of_event_loop))


def measured_costs(problem: Problem, blocks: int, client: Any) -> Costs:
    method = sf.methods.Partitioned(blocks=blocks, synchronous=True, rebalance=False)
    started = client_time(client)
    result = sf.solve(problem, method, cluster=client)
    if result.status != "optimal":
        raise RuntimeError(f"{problem} ended {result.status}")
    whole = len(result.history), result.details["bytes"], client_time(client) - started

    resources = Resources(1, 0, client)
    with contextlib.closing(method.build(method.prepare(problem, resources), resources)) as runtime:

        def counts() -> Array:
            details, of_workers = runtime.details(), sum(client.run(time.process_time).values())
            return np.array(
                [details["bytes"], client_time(client), details["peer_bytes"], of_workers]
            )

        runtime.advance(20)
        before, iterations, rounds = counts(), 0, 0
        while iterations < 60:
            runtime.advance(count := runtime.operator.iterations_to_check())
            iterations, rounds = iterations + count, rounds + 1
        (size, own, posted, theirs), details = (counts() - before) / iterations, runtime.details()
    each = size, own, posted, theirs, rounds / iterations
    return Costs(details["ports"], *each, *whole)


def agents_on_a_grid(size: int) -> sf.Network:
    local = [samples(k, 2 * size, size) for k in range(400)]
    models = [sf.models.least_squares(A, loss.center) for A, loss in local]
    return sf.Network(nx.grid_2d_graph(20, 20), models)


def traffic() -> list[Target]:
    costs: dict[tuple[str, int], list[Costs]] = {}
    networks = [agents_on_a_grid(size) for size in (2, 40)]
    with workers(2) as client:
        for count in (2, 4, 8):
            client.cluster.scale(count)
            client.wait_for_workers(count)
            lassos = [lasso(Layout(count, rows, 50)) for rows in (1000, 20_000)]
            for kind, problems in (("Lasso", lassos), ("Network", networks)):
                sf.solve(problems[0], cluster=client, max_iterations=1)  # new workers load kernels
                costs[kind, count] = [measured_costs(each, count, client) for each in problems]
    header = [
        "Problem",
        "Workers",
        "Ports",
        "Client, bytes",
        "Client, ms",
        "Between workers, bytes",
    ]
    rows = [
        (
            *(*key, each.ports, each.bytes, 1e3 * each.client_seconds, each.peer_bytes),
            *(each.checks, each.all_bytes / each.ports),
        )
        for key, pair in costs.items()
        for each in pair
    ]
    title = "For each iteration between checks; and for a whole solve"
    print_table(title, [*header, "Checks", "Client, bytes a port"], rows)
    small, large = costs["Lasso", 8]
    project(small, large, workers=8)

    def growth(field: str) -> float:
        """For each round, since the two problems need not review equally often."""
        ratios = [
            getattr(many, field) / many.rounds / (getattr(few, field) / few.rounds)
            for few, many in costs.values()
        ]
        return float(np.exp(np.log(ratios).mean()))

    work, note = "for 20 times the ports", "the geometric mean of six cases"
    return [
        Target(f"The client's bytes {work}", growth("bytes"), at_most=1.1, note=note),
        Target(f"The client's time {work}", growth("client_seconds"), at_most=1.5, note=note),
    ]


def entry_seconds() -> float:
    """The processor time of an update for each entry, on a block too large for the caches."""
    layout, resources = Layout(1, 8000, 1000), Resources(1, 0, None)
    method = sf.methods.Partitioned(synchronous=True)
    problem = method.prepare(lasso(layout), resources)
    with blas_threads(1), contextlib.closing(method.build(problem, resources)) as runtime:
        runtime.advance(5)
        started = time.process_time()
        runtime.advance(10)
        seconds = (time.process_time() - started) / 10
    return seconds / ((layout.rows + layout.columns / 2) * layout.columns)


def project(small: Costs, large: Costs, workers: int) -> None:
    """The cost model of docs/cluster.md, with its constants from two runs on the same workers."""
    added, entry = large.ports - small.ports, entry_seconds()
    # The small run's time goes on its 2 (W − 1) waves, each of which has two ends.
    wave = small.workers_seconds / (4 * (workers - 1))
    order = large.client_seconds / workers
    port = (large.all_client_seconds - small.all_client_seconds) / added
    port += (large.all_bytes - small.all_bytes) / added / LINK
    constants = 1e9 * entry, 1e3 * wave, 1e3 * order, 1e6 * port
    header = ["Entry, ns", "Wave, ms", "Order, ms", "Port, µs"]
    print_table("The cost model's constants", header, [constants])
    rows = []
    for count in (10, 100, 1000):
        iterations = solve(Layout(count, 50, 5), Simulated(count, jitter=0.2)).iterations
        for height, width in ((500_000, 1_000), (50_000, 10_000)):
            junctions = max(1, min(count, width // JUNCTION_COLUMNS))
            bounds = {
                "blocks": entry * (height + width / 2) * width,  # the matrix, and its factor
                "junction": 2 * count * (wave + 8 * width / junctions / LINK),
                "client": count * order,
            }
            seconds = iterations * sum(bounds.values()), count * (height + width) * port
            shape = f"{height:,} × {width:,}", Layout(count, height, width).bytes / GB
            rows.append((count, *shape, iterations, max(bounds, key=bounds.__getitem__), *seconds))
    header = ["Workers", "Block", "Matrix, GB", "Iterations", "Mostly", "Iterating, s", "Checks, s"]
    print_table("A projection, not a measurement: one block for each worker", header, rows)
    print(
        "\nLinks carry 10 Gbit/s, and loading and factoring are left out. Checks include set-up."
        "\nIterations are from simulated delays, on blocks of 50 × 5."
    )


def main() -> None:
    parts = {part.__name__: part for part in (memory, speed, straggler, traffic)}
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
