"""What the tuned loop needs of a matching phase."""

from abc import ABC, abstractmethod

from sigflow.operators.base import Estimate


class Matching(ABC):
    """Newton's method on the loop, with nonlinearities softened by a barrier that fades.

    Attributes:
        cost: A guess at the operations of the whole phase, known before any work is done.
        spent: Set once further steps are of no use. The plain loop then takes over again.
        hint: An answer to a nearby problem, which the first step may start from.
    """

    cost: float
    spent = False
    hint: Estimate | None = None

    @abstractmethod
    def step(self) -> None:
        """One step. The first also finds a starting point."""

    @abstractmethod
    def estimate(self) -> Estimate:
        """The current point, and the directions that it suggests."""

    def steps_to_check(self) -> int:
        return 1
