"""Diagnose each infeasible Netlib LP, make the suggested repair, and have HiGHS check it."""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

import sigflow as sf
from benchmarks.harness import SOLVERS, Settings
from benchmarks.harness.rule import public_cases
from benchmarks.tables import Target, print_table, print_targets

_HIGHS = Settings(tol=1e-7, seconds=30.0)  # HiGHS's own default tolerance


def is_feasible_for_highs(problem: Any) -> bool:
    return SOLVERS["highs"].prepare(problem.without_objective(), _HIGHS)().status == "optimal"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the public problems, beside their reference.csv")
    parser.add_argument("--problems", nargs="+", default=(), metavar="NAME")
    parser.add_argument("--time-limit", type=float, default=20.0, metavar="SECONDS")
    arguments = parser.parse_args()
    rows, mended = [], []
    for case in public_cases(arguments.folder, "netlib-infeasible", arguments.problems):
        started = time.perf_counter()
        diagnosis = sf.diagnose(case.problem, time_limit=arguments.time_limit, workers=1)
        row = [case.name, diagnosis.verdict, f"{time.perf_counter() - started:.2f}", "", "", "", ""]
        if diagnosis.shift is not None:
            mended.append(is_feasible_for_highs(diagnosis.repaired()))
            row[3:5] = f"{np.linalg.norm(diagnosis.shift):.4g}", str(len(diagnosis.changes))
            row[5:] = "no" if diagnosis.remark else "yes", "yes" if mended[-1] else "no"
        rows.append(row)
    header = ["Problem", "Verdict", "Seconds", "‖shift‖", "Rows", "Smallest", "Feasible for HiGHS"]
    print_table("Repairs of the infeasible Netlib LPs, with a margin of 1e-6", header, rows)
    print_targets([Target("repairs that HiGHS finds feasible", sum(mended), at_least=len(mended))])


if __name__ == "__main__":
    main()
