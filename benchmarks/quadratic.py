"""Maros and Mészáros's convex quadratic programs, against other solvers."""

from benchmarks.harness import Settings
from benchmarks.harness.collection import collection_parser, run_collection
from benchmarks.netlib import count_targets, time_targets
from benchmarks.tables import print_targets

_TITLE = "Maros–Mészáros"


def main() -> None:
    parser = collection_parser(__doc__, ["sigflow", "scs", "osqp"])
    arguments = parser.parse_args()
    if arguments.copy == "dualised":
        parser.error("only linear programs can be dualised")
    comparison = run_collection(arguments, "maros-meszaros", _TITLE, Settings())
    if "sigflow" in comparison.runs:
        counts = count_targets(_TITLE, comparison, may_miss=1)
        print_targets([*counts, *time_targets(_TITLE, comparison, 0.5, "SCS", "OSQP")])


if __name__ == "__main__":
    main()
