"""Look for wrong answers on generated LPs, QPs and cone programs that are hard to get right.

Each is solved as it was planted, and again in other units or with another origin.
`benchmarks.campaign.planted(seed)` gives back any problem that it reports.
"""

import argparse
import sys
from collections import Counter

from benchmarks.campaign import (
    FAMILIES,
    KINDS,
    MAX_ITERATIONS,
    NONSYMMETRIC_KINDS,
    NONSYMMETRIC_SEED,
    REDUCIBLE_KINDS,
    REDUCIBLE_SEED,
    change_for,
    trials,
)
from benchmarks.campaign.transformed import CHANGES
from benchmarks.harness import Verdict
from benchmarks.tables import Target, print_table, print_targets

_SOLVERS = ("sigflow", "HiGHS", "Clarabel")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.campaign", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=21_000, help="LPs, QPs and SOCPs")
    add(
        "--nonsymmetric",
        type=int,
        metavar="COUNT",
        help="with exponential and power cones; a third of --count unless given",
    )
    add(
        "--reducible",
        type=int,
        metavar="COUNT",
        help="larger LPs and QPs with work for presolve; a tenth of --count unless given",
    )
    add("--first", type=int, default=0, metavar="SEED")
    add("--seeds", type=int, nargs="+", help="only these")
    add("--alone", action="store_true", help="leave out the peers")
    add("--method", default="auto")
    add("--max-iterations", type=int, default=MAX_ITERATIONS)
    arguments = parser.parse_args()
    count, first = arguments.count, arguments.first
    parts = {
        0: count,
        NONSYMMETRIC_SEED: count // 3 if arguments.nonsymmetric is None else arguments.nonsymmetric,
        REDUCIBLE_SEED: count // 10 if arguments.reducible is None else arguments.reducible,
    }
    seeds = arguments.seeds or [first + at + k for at, size in parts.items() for k in range(size)]
    counts = Counter[tuple[str, str, str, Verdict]]()
    runs = [(seed, change) for seed in seeds for change in dict.fromkeys(("", change_for(seed)))]
    for seed, change in runs:
        solving = trials(seed, arguments.method, arguments.max_iterations, change)
        found = [next(solving)] if arguments.alone else list(solving)
        counts.update((each.kind, each.family, each.solver, each.verdict) for each in found)
        ours, *peers = found
        if ours.verdict is not Verdict.SOLVED:
            others = ", ".join(f"{each.solver} {each.verdict}" for each in peers)
            about = f"{seed} ({ours.kind}, {ours.family})"
            print(f"{about}: {ours.verdict}: {ours.story} ({others})", file=sys.stderr, flush=True)

    def tally(*key: str) -> str:
        outcomes = [counts[key[0], key[1], key[2], verdict] for verdict in Verdict]
        return " / ".join(map(str, outcomes)) if any(outcomes) else "–"

    rows = [
        [kind, family, *(tally(kind, family, solver) for solver in _SOLVERS)]
        for kind in dict.fromkeys(KINDS + NONSYMMETRIC_KINDS + REDUCIBLE_KINDS)
        for family in (*FAMILIES, *(f"{change} changed" for change in CHANGES))
    ]
    print_table(" / ".join(Verdict).capitalize(), ["Kind", "Family", *_SOLVERS], rows)
    unsolved, false_claims = (
        sum(count for key, count in counts.items() if key[2:] == ("sigflow", verdict))
        for verdict in (Verdict.UNSOLVED, Verdict.FALSE_CLAIM)
    )
    note = f"{unsolved} more ended at a limit"
    print_targets([Target(f"False claims on {len(runs):,} problems", false_claims, 0, note=note)])
    return int(false_claims > 0)


if __name__ == "__main__":
    sys.exit(main())
