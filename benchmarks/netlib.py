"""Netlib's linear programs, feasible or infeasible, against other solvers."""

import math

from benchmarks.harness import Comparison, Settings, Verdict
from benchmarks.harness.collection import collection_parser, run_collection
from benchmarks.tables import Target, print_targets

ACCURATE = Settings(tol=1e-9, objective_error=1e-7)


def count_targets(work: str, comparison: Comparison, may_miss: int = 0) -> list[Target]:
    """How many cases sigflow settled, and how many false claims it made."""
    total, false_claims = len(comparison.cases), comparison.count("sigflow", Verdict.FALSE_CLAIM)
    runs = comparison.runs["sigflow"]
    missed = [case for case, run in runs.items() if run.verdict is not Verdict.SOLVED]
    note = f"not {', '.join(missed)}" if missed else ""
    solved = total - len(missed)
    return [
        Target(f"{work}: solved of {total}", solved, at_least=total - may_miss, note=note),
        Target(f"{work}: false claims", false_claims, at_most=0),
    ]


def time_targets(work: str, comparison: Comparison, at_most: float, *peers: str) -> list[Target]:
    """sigflow's mean time over that of the best of the peers, if any of them was run."""
    times = {peer: comparison.mean_time(peer) for peer in peers if peer in comparison.runs}
    if not times:
        return []
    best, ours = min(times, key=times.__getitem__), comparison.mean_time("sigflow")
    note = f"{ours:.3g} s against {times[best]:.3g} s"
    return [Target(f"{work}: mean time over {best}'s", ours / times[best], at_most, note=note)]


def _sooner_targets(comparison: Comparison, peer: str) -> list[Target]:
    """On how many cases sigflow is done before the peer, if that was run."""
    if peer not in comparison.runs:
        return []
    pairs = zip(comparison.runs["sigflow"].values(), comparison.runs[peer].values(), strict=True)
    wins = [
        ours.verdict is Verdict.SOLVED
        and (theirs.verdict is not Verdict.SOLVED or ours.seconds < theirs.seconds)
        for ours, theirs in pairs
    ]
    work = f"Netlib: sooner than {peer}, of {len(wins)}"
    return [Target(work, sum(wins), at_least=math.ceil(2 * len(wins) / 3))]


def feasible_targets(comparison: Comparison) -> list[Target]:
    return [
        *count_targets("Netlib", comparison),
        *_sooner_targets(comparison, "HiGHS"),
        *time_targets("Netlib", comparison, 0.6, "HiGHS"),
        *time_targets("Netlib", comparison, 0.4, "SCS"),
    ]


def accurate_targets(comparison: Comparison) -> list[Target]:
    return count_targets("Netlib at 1e-9, within 1e-7", comparison, may_miss=3)


def infeasible_targets(comparison: Comparison) -> list[Target]:
    work = "Infeasible Netlib"
    return [*count_targets(work, comparison), *time_targets(work, comparison, 2.0, "HiGHS")]


def main() -> None:
    parser = collection_parser(__doc__, ["sigflow", "highs", "scs"])
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--infeasible", action="store_true", help="the infeasible collection")
    choice.add_argument("--accurate", action="store_true", help="ask for 1e-9, and require 1e-7")
    arguments = parser.parse_args()
    if arguments.infeasible and arguments.copy == "dualised":
        parser.error("the dual of an infeasible problem has no known status")
    if arguments.infeasible:
        comparison = run_collection(arguments, "netlib-infeasible", "Infeasible Netlib", Settings())
        targets = infeasible_targets
    else:
        settings = ACCURATE if arguments.accurate else Settings()
        comparison = run_collection(arguments, "netlib", "Netlib", settings)
        targets = accurate_targets if arguments.accurate else feasible_targets
    if "sigflow" in comparison.runs:
        print_targets(targets(comparison))


if __name__ == "__main__":
    main()
