"""The rows that compare two threads with one. Run them on an idle machine."""

import math

from benchmarks import generators
from benchmarks.harness import Case, Contender, Settings, Verdict, compare, sigflow
from benchmarks.performance.races import Setup
from benchmarks.tables import Target
from sigflow.solving.methods import DRS


def factoring(setup: Setup) -> list[Target]:
    side = 24 if setup.small else 38
    case = Case(f"Flow in a grid of {side}³ nodes", generators.grid_flow(side))
    return [_speed_up(case, sigflow(), at_least=1.6)]


def dense_splitting(setup: Setup) -> list[Target]:
    rows, columns = (500, 1000) if setup.small else (2000, 4000)
    case = Case(f"drs on the dense {rows} × {columns} LP", generators.dense_lp(rows, columns))
    return [_speed_up(case, sigflow(method=DRS(runtime="threads")), at_least=1.7)]


def _speed_up(case: Case, solver: Contender, at_least: float) -> Target:
    """Whole solves, set-up included. The figure is NaN unless both are optimal."""
    one, two = (
        compare([case], [solver], Settings(seconds=120.0, threads=threads)).runs[solver.name][
            case.name
        ]
        for threads in (1, 2)
    )
    is_solved = one.verdict is two.verdict is Verdict.SOLVED
    gain = one.seconds / two.seconds if is_solved else math.nan
    note = f"seconds (iterations): {one} on one thread, {two} on two"
    return Target(f"{case.name}: two threads' speed over one's", gain, at_least=at_least, note=note)
