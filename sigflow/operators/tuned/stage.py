"""What the schedule knows of a stage, and what the stages share."""

import functools
import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.maps import DenseMatrix, as_map, as_stored
from sigflow.linalg.projectors import Projector, unfactored
from sigflow.operators.adaptation.impedances import natural_weights
from sigflow.operators.base import Estimate, Operator
from sigflow.operators.tuned.presolve.blocks import has_large_matrix, split_blocks
from sigflow.operators.tuned.presolve.reduction import Presolve, presolved
from sigflow.operators.tuned.tuning import Tuning
from sigflow.problems.async_form import AsyncForm
from sigflow.problems.base import Problem
from sigflow.problems.conic import ConeProgram

USUAL_FACTORIZATIONS = 20
_DEAR_MATRIX = 1000  # entries


class Workspace:
    """The problem, and the set-up that stages share, each part made when first asked for.

    Attributes:
        presolve, form: The presolved form and the way back from it, as of the last `refresh`.
    """

    presolve: Presolve
    form: AsyncForm

    def __init__(self, problem: Problem, tuning: Tuning) -> None:
        self.problem, self.tuning = problem, tuning
        self._presolved: Problem | None = None
        self._reduces = tuning.presolve
        self._old_block: Projector | None = None

    def refresh(self) -> bool:
        """Presolve `problem`, if that is still to do. False if the set-up had to be made anew."""
        problem, before = self.problem, self._presolved
        if problem is before:
            return True
        self._presolved, form = problem, problem.async_form()
        is_kept = before is not None and problem.has_structure_of(before)
        if not is_kept:  # wrapped once, since each stage would otherwise do it again
            P = form.quadratic
            self._matrices = as_map(form.B), None if P is None else as_stored(P)
        form, earlier = form.with_matrices(*self._matrices), self.presolve if is_kept else None
        self.presolve = Presolve(form)
        if self._reduces:
            self.presolve = split_blocks(form, earlier) or presolved(form, earlier)
        if not (is_kept := is_kept and self.presolve.reduced.B is self.form.B):
            self._old_block = vars(self).pop("block", self._old_block)
            vars(self).pop("natural", None)
        self.form = self.presolve.reduced
        return is_kept

    def forgo_presolve(self) -> None:
        self._reduces, self._presolved = False, None

    @functools.cached_property
    def block(self) -> Projector:
        """G, ordered but not yet factored. New numbers in an old pattern keep its ordering."""
        like, self._old_block = self._old_block, None
        form, limit = self.form, self.tuning.factor_limit
        return unfactored(form.B, form.quadratic, limit, like, USUAL_FACTORIZATIONS)

    @functools.cached_property
    def natural(self) -> Vector:
        """The port weights that equilibrate the matrices."""
        form = self.form
        return natural_weights(form) if self.tuning.impedances else np.ones(sum(form.shape))

    @functools.cached_property
    def has_dear_check(self) -> bool:
        """Whether a check may need a large matrix's eigenvectors, and cost more than a step."""
        problem = self.problem
        sides = (problem._inputs, problem._outputs) if isinstance(problem, ConeProgram) else ()
        return any(has_large_matrix(side, _DEAR_MATRIX) for side in sides)

    def details(self) -> dict[str, Any]:
        details: dict[str, Any] = {}
        if self._presolved and not self.presolve.is_idle:
            details["presolved_shape"] = list(self.form.shape)
        if "block" in vars(self):
            return details | {"block": self.block.name, "factorizations": self.block.factorizations}
        is_dense = self._presolved and isinstance(self.form.B, DenseMatrix)
        return details | {"block": "dense" if is_dense else "sparse"}


class Handover(NamedTuple):
    """What a stage is given when its turn comes. The points are in the stage's own terms.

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
        is_presolved: It works on the workspace's `form`, and not on its `problem`.
        is_exact: Its answer needs no finish, unless rounding has spoilt it.
        spent: Further steps are of no use, or its budget is used up.
        is_lost: Its point has run off along a certificate, and would be a poor start.
    """

    is_presolved, is_exact = True, False
    spent = is_lost = False

    def __init__(self, workspace: Workspace) -> None:
        self.workspace = workspace

    @abstractmethod
    def suits(self) -> bool:
        """Whether the method applies to the form, and its switch is on."""

    def cost(self) -> float:
        """The operations that it expects to need; infinite if it cannot tell."""
        return math.inf

    def doubt(self) -> float:
        """Once it is spent for want of digits, the operations that a last try is still worth."""
        return math.inf

    def spare_steps(self) -> int:
        """How many more steps are worth their cost once the check has passed."""
        return 0

    @abstractmethod
    def begin(self, handover: Handover) -> bool:
        """Get ready to run on the workspace's present form. False passes the turn on."""

    def start_from(self, x: Vector, y: Vector) -> None:
        start = Estimate(x, y)
        self.begin(Handover(start, start, lambda: math.inf))
