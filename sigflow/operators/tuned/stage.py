"""What the schedule knows of a stage, and what the stages share."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import DenseMatrix
from sigflow.linalg.projectors import Projector, unfactored
from sigflow.operators.adaptation.impedances import natural_weights
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm


class Workspace:
    """The presolved form, and the set-up that stages share, each part made when first asked for.

    An update of costs or bounds replaces `form`, and keeps the rest.
    """

    def __init__(self, form: AsyncForm, tuning: Tuning) -> None:
        self.form, self.tuning = form, tuning

    @functools.cached_property
    def block(self) -> Projector:
        """G, ordered but not yet factored."""
        return unfactored(self.form.B, self.form.quadratic, self.tuning.factor_limit)

    @functools.cached_property
    def natural(self) -> Vector:
        """The port weights that equilibrate the matrices."""
        form = self.form
        return natural_weights(form) if self.tuning.impedances else np.ones(sum(form.shape))

    def details(self) -> dict[str, Any]:
        if "block" not in vars(self):
            return {
                "block": "dense" if isinstance(self.form.B, np.ndarray | DenseMatrix) else "sparse"
            }
        return {"block": self.block.name, "factorizations": self.block.factorizations}


class Handover(NamedTuple):
    """What a stage is given when its turn comes. The points are in the presolved form's terms.

    Attributes:
        hint: The answer to a nearby problem, if there is one.
        best: The best point that the stages before it reached, or else the hint.
        rival: Gives the least `cost` of the stages after it, which may have to order a matrix.
    """

    hint: Estimate | None
    best: Estimate | None
    rival: Callable[[], float]


class Stage(Operator):
    """One method of the default solver. It runs until the check passes, or until it is `spent`.

    Making one costs nothing: set-up waits for `begin`. A stage is kept from solve to solve.

    Attributes:
        spent: Further steps are of no use, or its budget is used up.
        is_lost: Its point has run off along a certificate, and would be a poor start.
    """

    spent = is_lost = False

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    @abstractmethod
    def suits(self) -> bool:
        """Whether the method applies to the form, and its switch is on."""

    def cost(self) -> float:
        """The operations that it expects to need; infinite if it cannot tell."""
        return math.inf

    @abstractmethod
    def begin(self, handover: Handover) -> bool:
        """Get ready to run on the workspace's present form. False passes the turn on."""

    def start_from(self, x: Vector, y: Vector) -> None:
        start = Estimate(x, y)
        self.begin(Handover(start, start, lambda: math.inf))
