"""Port impedances: where they start, and how they follow the ports' movement.

Port i has the impedance σ wᵢ, the ratio of a dual move to a primal one that the loop treats as
equal. The balance σ is kept apart because changing it alone needs no new factor.
"""

import numpy as np

from sigflow._jit import Integers, Vector
from sigflow.linalg.equilibration import equilibrating_scales
from sigflow.linalg.maps import as_stored
from sigflow.linalg.norms import length, median
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box
from sigflow.operators.adaptation.restarts import rebalanced
from sigflow.problems.async_form import AsyncForm

_STIFFNESS = 1e3  # of a fixed port; a free port has its reciprocal
RETUNING_RANGE = 1e4  # how far retuning may take a weight from its start
_BALANCE_RANGE = 1e8
_FAR = 1e4  # a bound this many times the median one says nothing of the solution's size


class Impedances:
    """The weights and the balance of an asynchronous form's ports.

    Attributes:
        natural: The weights that equilibrate B, before fixed and free ports are set apart.
    """

    def __init__(
        self, form: AsyncForm, *, equilibrate: bool = True, natural: Vector | None = None
    ) -> None:
        ports, size = form.ports(), sum(form.shape)
        self._groups = None if ports.separable else ports.groups(size)
        if natural is None:
            natural = natural_weights(form) if equilibrate else np.ones(size)
        self.natural = natural
        stiffness = _stiffness(form) if equilibrate else np.ones(size)
        self.weights = self.natural * stiffness
        self._least = np.where(stiffness > 1, self.weights, self.weights / RETUNING_RANGE)
        self._most = np.where(stiffness < 1, self.weights, self.weights * RETUNING_RANGE)
        self.balance = self._first_balance = _first_balance(ports, self.natural)

    def level(self) -> None:
        """Treat fixed and free ports like the rest, as a block with no factor needs."""
        self.weights = self.natural.copy()

    def rebalance(self, primal_move: Vector, dual_move: Vector) -> None:
        """Move σ halfway, in the logarithm, to the ratio of the moves since the last restart."""
        roots = np.sqrt(self.weights)
        primal, dual = length(primal_move * roots), length(dual_move / roots)
        self.balance = rebalanced(self.balance, primal, dual, self._first_balance, _BALANCE_RANGE)

    def retune(self, primal_move: Vector, dual_move: Vector) -> None:
        """Stiffen the ports whose dual moved more than their primal, and soften the others."""
        impedances = self.balance * self.weights
        primal = np.sqrt(group_means(impedances * primal_move**2, self._groups))
        dual = np.sqrt(group_means(dual_move**2 / impedances, self._groups))
        noise = 0.1 * np.sqrt(np.mean(primal**2 + dual**2))
        if 0 < noise < np.inf:
            weights = self.weights * np.sqrt((dual + noise) / (primal + noise))
            self.weights = np.clip(weights, self._least, self._most)


def natural_weights(form: AsyncForm) -> Vector:
    """The weights that equilibrate a form's matrices. The ports of one cone share a weight."""
    ports, size = form.ports(), sum(form.shape)
    if not form.is_stored:
        return np.ones(size)
    P = None if form.quadratic is None else as_stored(form.quadratic)
    weights = equilibrating_scales(as_stored(form.B), P) ** 2
    weights[: form.shape[1]] **= -1
    return weights if ports.separable else np.exp(group_means(np.log(weights), ports.groups(size)))


def group_means(values: Vector, groups: Integers | None) -> Vector:
    """Each value replaced by the mean of its group."""
    if groups is None or not len(values):
        return values
    groups = groups[groups > 0]
    return np.repeat(np.add.reduceat(values, np.cumsum(groups) - groups) / groups, groups)


def _stiffness(form: AsyncForm) -> Vector:
    parts = [np.ones(0)]
    for _, size, function in form.inputs + form.outputs:
        lower, upper = function.enclosure(size)
        is_free = np.isinf(lower) & np.isinf(upper) & isinstance(function, Box)
        is_fixed = (lower == upper) & np.repeat(function.groups(size) == 1, function.groups(size))
        parts.append(np.where(is_fixed, _STIFFNESS, np.where(is_free, 1 / _STIFFNESS, 1.0)))
    stiffness = np.concatenate(parts)
    if not form.is_stored:  # a transform needs equal weights on its columns
        stiffness[: form.shape[1]] = 1.0
    return stiffness


def _first_balance(ports: Nonlinearity, natural: Vector) -> float:
    """The size of the slopes over the size of the signals, as far as the ports alone tell."""
    size, roots = len(natural), np.sqrt(natural)
    nearest, pulled, pushed = np.empty((3, size))
    ports.prox(np.zeros(size), 1e-100 / natural, nearest)
    bounds = np.abs(np.concatenate([*ports.enclosure(size), nearest])) * np.tile(roots, 3)
    bounds = bounds[(bounds > 1e-30) & (bounds < np.inf)]
    if len(bounds):
        signal = length(bounds[bounds <= _FAR * median(bounds)])
    else:  # a loss has no bounds, but draws its port towards the data
        ports.prox(np.zeros(size), 1 / natural, pulled)
        signal = length(pulled * roots)
    # A slope shows as the move that a short step of the prox makes, on one side or the other.
    reach, slopes = (signal or 1.0) / np.sqrt(max(size, 1)) / roots, np.zeros(size)
    for point in (nearest + reach, nearest - reach):
        ports.prox(point, 1e-100 / natural, pulled)
        ports.prox(pulled, 1e-6 * reach / roots, pushed)
        slopes = np.maximum(slopes, np.abs(pushed - pulled) / (1e-6 * reach))
    slope = length(slopes)
    return float(slope / signal) if slope > 1e-8 and signal > 0 else 1.0
