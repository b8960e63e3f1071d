"""Markdown tables, and the targets that benchmarks are held to."""

import math
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple


class Target(NamedTuple):
    """A measured figure and its bounds. A figure that could not be measured is NaN, and misses."""

    work: str
    measured: float
    at_most: float = math.inf
    at_least: float = -math.inf
    note: str = ""

    @property
    def met(self) -> bool:
        return self.at_least <= self.measured <= self.at_most

    @property
    def wanted(self) -> str:
        bounds = (("≥", self.at_least), ("≤", self.at_most))
        return ", ".join(f"{sign} {cell(bound)}" for sign, bound in bounds if math.isfinite(bound))


def cell(value: object) -> str:
    """Counts in full, and measurements to three figures."""
    if isinstance(value, float):
        return (
            "–" if math.isnan(value) else f"{value:,.0f}" if 999 < value < 1e9 else f"{value:.3g}"
        )
    return f"{value:,}" if type(value) is int else str(value)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header), *([cell(value) for value in row] for row in rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    print(f"\n### {title}\n")
    for row in cells:
        print("|", " | ".join(map(str.ljust, row, widths)), "|", flush=True)


def print_targets(targets: Iterable[Target], title: str = "Targets") -> None:
    rows = [
        (each.work, each.measured, each.wanted, "met" if each.met else "**missed**", each.note)
        for each in targets
    ]
    print_table(title, ["Work", "Measured", "Target", "Outcome", "Notes"], rows)


def best_time(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter
) -> float:
    """The least of several times, in seconds. Compile before calling this."""
    times = []
    for _ in range(repeats):
        started = clock()
        work()
        times.append(clock() - started)
    return min(times)
