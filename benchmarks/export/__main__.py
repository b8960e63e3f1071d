"""The exported controller against OSQP's generated code and DAQP, each timed inside C.

python -m benchmarks.export
"""

import math
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from benchmarks.export.controllers import (
    FORCES,
    HORIZON,
    PLANT,
    Controller,
    Replay,
    closed_loop,
    missing_tools,
)
from benchmarks.masses import MOST_FORCE, MOST_STATE, Condensed
from benchmarks.tables import Target, print_table, print_targets
from sigflow._jit import Matrix

_STEPS, _LOOP_STEPS = 300, 60
_ROUNDS, _SLOW_EVERY = 30, 10  # those that take a millisecond a step sit most rounds out
_DOUBLE, _FLOAT, _FIXED = "Tracing in double", "Tracing in float", "The 16-bit loop, 300 ticks"
_OSQP, _DAQP = "OSQP at 1e-6", "DAQP, its own solve time"


def main() -> None:
    states, _ = closed_loop(_STEPS)
    exact = _daqp(states, primal_tol=1e-11).forces
    with tempfile.TemporaryDirectory() as name:
        folders = (Path(name, str(k)) for k in range(99))
        controllers = {
            _DOUBLE: Controller.solver(next(folders), states, "float64"),
            _FLOAT: Controller.solver(next(folders), states, "float32"),
            "The loop in double": Controller.solver(next(folders), states, "float64", "loop"),
            "The loop in float": Controller.solver(next(folders), states, "float32", "loop"),
            _OSQP: Controller.osqp(next(folders), states, "float64", 1e-6),
            "OSQP at its default of 1e-3": Controller.osqp(next(folders), states, "float64", 1e-3),
        }
        runs = {key: each.on_host for key, each in controllers.items()}
        replays = _at_their_best(runs | {_DAQP: lambda: _daqp(states)})
        replays[_FIXED] = Controller.fixed_loop(next(folders), states[:_LOOP_STEPS]).on_host()
        sizes = {}
        if (hint := missing_tools()) is None:
            sizes = {
                _FLOAT: Controller.solver(next(folders), states[:1], "float32"),
                "The loop in float": Controller.solver(
                    next(folders), states[:1], "float32", "loop"
                ),
                "OSQP in float": Controller.osqp(next(folders), states[:1], "float32", 1e-3),
            }
        memory = {key: each.flash_and_ram() for key, each in sizes.items()}

    errors = {key: np.abs(x.forces - exact[: len(x.forces)]).max() for key, x in replays.items()}
    times = {key: 1e6 * each.seconds for key, each in replays.items()}
    print_table(
        f"6 masses with horizon {HORIZON}, over {_STEPS} steps",
        ["Controller", "Median, µs", "Mean, µs", "Worst, µs", "Error of the force", "Failed"],
        [
            (
                key,
                np.median(each),
                each.mean(),
                each.max(),
                errors[key],
                int(np.count_nonzero(replays[key].statuses)),
            )
            for key, each in times.items()
        ],
    )
    rows = [(key, *each) for key, each in memory.items()]
    print_table("Firmware for a Cortex-M4", ["Controller", "Flash, bytes", "RAM, bytes"], rows)
    flash, ram = memory.get(_FLOAT, (math.nan, math.nan))
    ours = np.median(times[_DOUBLE])
    print_targets(
        [
            Target("A step, over that of OSQP's code at 1e-6", ours / np.median(times[_OSQP]), 0.1),
            Target("A step, over DAQP's own solve time", ours / np.median(times[_DAQP]), 1),
            Target("Error of the force in double", errors[_DOUBLE], 1e-6),
            Target("Error of the force in float", errors[_FLOAT], 1e-3),
            Target("Error of the force in the 16-bit loop", errors[_FIXED], 5e-3),
            Target("Flash in float, kB", flash / 1024, 512, note=hint or ""),
            Target("RAM in float, kB", ram / 1024, 128),
        ]
    )


def _at_their_best(runs: Mapping[str, Callable[[], Replay]]) -> dict[str, Replay]:
    """They take turns, and each step counts at its best, so a busy machine slows none alone."""
    best: dict[str, Replay] = {}
    for turn in range(_ROUNDS):
        for key in (_DOUBLE, _DAQP, _FLOAT) if turn % _SLOW_EVERY else runs:
            found = runs[key]()
            seconds = np.minimum(found.seconds, best.get(key, found).seconds)
            best[key] = found._replace(seconds=seconds)
    return best


def _daqp(states: Matrix, **settings: float) -> Replay:
    """The problem is condensed by hand. DAQP's clock leaves out the update of its vectors."""
    import daqp

    H, F, free, forced = Condensed.of(PLANT, HORIZON)
    most = np.r_[np.full(len(H), MOST_FORCE), np.full(len(free), MOST_STATE)]
    model, rows = daqp.Model(), []
    model.setup(H, np.zeros(len(H)), forced, most, -most)
    model.settings = model.settings | settings
    for state in states:
        drift = np.r_[np.zeros(len(H)), free @ state]
        model.update(f=F @ state, bupper=most - drift, blower=-most - drift)
        forces, _, flag, info = model.solve()
        rows.append([flag <= 0, *forces[:FORCES], info["solve_time"]])
    table = np.array(rows)
    return Replay(table[:, 0], table[:, 1:-1], table[:, -1])


if __name__ == "__main__":
    main()
