"""Primal-dual splitting with bounded rows (Hu, "Async-LP", equations 3.4 and 3.5, Algorithm 4).

h holds the rows to their bounds, and f is ½ xᵀP x. The state is x/√τ and then s/√γ, so that the
diagonal steps τ and γ vanish from the kernels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Vector, kernel
from sigflow.linalg.maps import LinearMap, as_map, as_stored
from sigflow.linalg.norms import spectral_norm
from sigflow.nonlinearities.base import Separable
from sigflow.nonlinearities.linear import Box, clip
from sigflow.operators.adaptation.impedances import Impedances
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.parts.halpern import HalpernOperator, Reading
from sigflow.operators.splittings.primal_dual.step import PrimalDual
from sigflow.problems.async_form import AsyncForm

_NORM_MARGIN = 1.02  # the power method's estimate is from below


class BoundedPrimalDual(PrimalDual, HalpernOperator):
    """The steps are Pock and Chambolle's if `plain`; else equilibrated, as long as the norm of A
    allows, and balanced between primal and dual at each restart."""

    dot_P: Callable[[int, Vector], float]
    curved: bool
    curvature_gain: float
    prox_at: Callable[[int, float, float], float]
    roots: Vector  # √τ, then √γ
    lower: Vector  # with the next two, the rows' function in the state's scale
    upper: Vector
    cost: Vector

    def __init__(self, form: AsyncForm, plain: bool = False) -> None:
        rows, self.columns = form.shape
        super().__init__(rows + self.columns, reach=2.0, plain=plain)
        f, self._rows = _functions(form)
        self.prox_at, self.curved = f.prox_at, form.quadratic is not None
        self._impedances = Impedances(form, equilibrate=not plain)
        self._units = _plain_roots(form) if plain else _equilibrated_roots(form, self._impedances)
        of_x, of_s = np.split(self._units, [self.columns])
        A = _scaled(form.B, of_s, of_x)
        P = _scaled(form.quadratic, of_x, of_x) if self.curved else np.zeros((0, 0))
        self._curvature = _NORM_MARGIN * spectral_norm(as_map(P))
        self.Ax, self.reflected = CachedProduct(A), np.zeros((1, rows))
        self.dot_P = as_stored(P.T).dot_row
        self._impedances.weights = np.append(of_x**-2, of_s**2)
        if plain:
            self._impedances.balance = 1.0
        self._set_pace(2 * A.size + P.size)
        self._restart(*np.zeros((2, len(self.state))))

    @kernel
    def next_dual(self, row: int, s: float, activity: float, scratch: Vector) -> float:
        pushed = s + activity
        return pushed - clip(pushed - self.cost[row], self.lower[row], self.upper[row])

    @kernel
    def primal_changes(self, start: int, stop: int, change: Vector, worker: int) -> None:
        for j in range(start, stop):
            x, root, slope = self.state[j], self.roots[j], change[j - start]
            if self.curved:
                slope += self.curvature_gain * self.dot_P(j, self.state)
            change[j - start] = self.prox_at(j, root * (x - slope), root * root) / root - x

    @kernel
    def compute(self, start: int, stop: int, change: Vector, worker: int) -> None:
        self.displace(start, stop, change, worker)
        self.pull(start, stop, change)

    @kernel
    def increment(self, start: int, stop: int, change: Vector, worker: int) -> None:
        if start < self.columns:
            self.Ax.add(start, min(stop, self.columns), change, worker)
        self.move(start, stop, change)

    def preferred_relaxation(self) -> float:
        if not self.anchored:
            return 0.5
        return 2.0 if self._in_step and not self.curved else 1.0

    def start_from(self, x: Vector, y: Vector) -> None:
        self._restart(np.append(x, np.zeros(len(y))), np.append(np.zeros(len(x)), -y))

    def _read(self) -> Reading:
        residual = np.empty(len(self.state))
        self.displace(0, len(residual), residual, 0)
        point = self.roots * (self.state + residual)
        primal = np.where(np.arange(len(point)) < self.columns, point, 0.0)
        x, s = np.split(point, [self.columns])
        return Reading(x, -s, primal, point - primal, float(np.linalg.norm(residual)))

    def _retune(self, primal_move: Vector, dual_move: Vector, error: float) -> None:
        self._impedances.rebalance(primal_move, dual_move)

    def _place(self, primal: Vector, dual: Vector) -> None:
        # 1/τ − γ ‖A‖² ≥ ‖P‖ holds for any balance once the primal step is shortened like this.
        balance = self._impedances.balance + self._curvature
        self.curvature_gain = 1 / balance
        of_x, of_s = np.split(self._units, [self.columns])
        root = of_s * np.sqrt(balance)
        self.roots = np.append(of_x / np.sqrt(balance), root)
        self.lower, self.upper = root * self._rows.lower, root * self._rows.upper
        self.cost = self._rows.cost / root
        self.state[:] = (primal + dual) / self.roots


def _functions(form: AsyncForm) -> tuple[Separable, Box]:
    f, h = form.sides()
    if isinstance(form.B, LinearMap):
        raise InputError("pds needs a stored matrix, not a transform; drs takes either")
    if not isinstance(f, Separable):
        raise InputError(f"pds needs separable inputs, and {f.label} is not; drs takes any")
    if not isinstance(h, Box):
        raise InputError(f"pds needs outputs that have only bounds, not {h.label}; drs takes any")
    return f, h


def _scaled(matrix: Any, left: Vector, right: Vector) -> Any:
    if scipy.sparse.issparse(matrix):
        rows: Any = scipy.sparse.diags_array(left)
        return (rows @ matrix @ scipy.sparse.diags_array(right)).tocsc()
    return np.multiply(left[:, np.newaxis] * matrix, right, order="F")


def _plain_roots(form: AsyncForm) -> Vector:
    sizes: Any = abs(form.B)  # type: ignore[arg-type]
    sums = np.append(sizes.sum(axis=0), sizes.sum(axis=1))
    return 1 / np.sqrt(np.where(sums > 0, sums, 1.0))


def _equilibrated_roots(form: AsyncForm, impedances: Impedances) -> Vector:
    of_x, of_s = np.split(np.sqrt(impedances.natural), [form.shape[1]])
    norm = _NORM_MARGIN * spectral_norm(as_map(_scaled(form.B, of_s, 1 / of_x).T)) or 1.0
    roots: Vector = np.append(1 / of_x, of_s) / np.sqrt(norm)
    return roots
