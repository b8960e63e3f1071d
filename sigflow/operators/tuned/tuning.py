"""The switches of the tuned graph."""

from dataclasses import dataclass

from sigflow._inputs import as_count
from sigflow.linalg.projectors import FACTOR_LIMIT


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """What is added to the plain scattering loop. With every switch off it is Douglas–Rachford.

    Attributes:
        anchor: Pull towards the last restart, with weight 1/(k + 2): Halpern's iteration.
        impedances: Equilibrate the ports' impedances, and retune them to how each port moves.
        finishing: Once no port changes branch, resolve the affine loop with one solve; and
            make the answer to a QP exact.
        matching: If the loop is slow, go on with interior-point steps through the same G block.
        screening: When G is matrix-free, leave out the ports that are far from moving.
        tracing: In a QP with few active bounds, follow them one change at a time. In a large
            sparse LP, try the dual simplex method first.
        presolve: First remove the rows and columns that an LP or a QP can do without, and
            split semidefinite cones into their diagonal blocks.
        factor_limit: The most entries that G's factor may hold; beyond it G is matrix-free.
    """

    anchor: bool = True
    impedances: bool = True
    finishing: bool = True
    matching: bool = True
    screening: bool = True
    tracing: bool = True
    presolve: bool = True
    factor_limit: int = FACTOR_LIMIT

    def __post_init__(self) -> None:
        as_count("factor_limit", self.factor_limit)
