"""Run the controller and a 16-bit loop on an emulated Cortex-M4, and compare with the host.

python -m benchmarks.export.embedded
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.export.controllers import Controller, closed_loop, missing_tools
from benchmarks.tables import Target, print_targets

_STEPS, _LOOP_STEPS = 100, 4


def main() -> int:
    if (hint := missing_tools()) is not None:
        print(f"error: {hint}", file=sys.stderr)
        return 2
    (states, forces), targets = closed_loop(_STEPS), list[Target]()
    with tempfile.TemporaryDirectory() as folder:
        cases = {
            "Tracing in float": (Controller.solver(Path(folder, "a"), states, "float32"), 1e-3),
            "The 16-bit loop": (
                Controller.fixed_loop(Path(folder, "b"), states[:_LOOP_STEPS]),
                5e-3,
            ),
        }
        for name, (controller, allowed) in cases.items():
            board, host = controller.on_board(), controller.on_host()
            differing = (board != np.column_stack([host.statuses, host.forces])).sum()
            error = np.abs(board[:, 1:] - forces[: len(board)]).max()
            flash, ram = controller.flash_and_ram()
            targets += [
                Target(
                    f"{name}: numbers that differ from the host's",
                    int(differing),
                    0,
                    note=f"of {board.size}",
                ),
                Target(f"{name}: steps that failed", int(np.count_nonzero(board[:, 0])), 0),
                Target(f"{name}: error of the force", float(error), allowed),
                Target(
                    f"{name}: flash, bytes",
                    flash,
                    512 * 1024,
                    note=f"the header says {controller.promised.flash:,}",
                ),
                Target(
                    f"{name}: RAM, bytes",
                    ram,
                    128 * 1024,
                    note=f"the header says {controller.promised.ram:,}, without x",
                ),
            ]
    print_targets(targets, "On a Cortex-M4, under QEMU")
    return 0 if all(each.met for each in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
