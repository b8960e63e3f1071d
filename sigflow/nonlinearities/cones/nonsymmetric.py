"""The exponential and power cones, which have three entries each and are not their own duals.

Each projection is the root of a function of one variable, which Newton's method finds.
"""

import math
from collections.abc import Hashable

import numpy as np

from sigflow._inputs import InputError, as_number
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.cones.base import Cone
from sigflow.nonlinearities.linear import clip

_MOST_STEPS = 100
_SETTLED = 1e-9  # a Newton step as short as this leaves only its square
_STEEPEST = 750.0  # exp(−x) is zero from here on
_WIDEST = 180.0  # the logarithm of the most lopsided ratio that is told from infinity


class ExponentialCone(Cone):
    """z₁ exp(z₀ / z₁) ≤ z₂ with z₁ > 0, and its limit z₀ ≤ 0 = z₁ ≤ z₂.

    So (x, 1, t) is in the cone when exp(x) ≤ t. The order of the entries is CVXPY's.

    >>> ExponentialCone().proximal([1.0, 2.0, 0.0]).round(9)
    array([0., 1., 1.])
    """

    def __init__(self) -> None:
        super().__init__(3)

    def interior(self) -> Vector:
        """The point that is minus the gradient of the barrier, and so is in the dual cone too."""
        return np.array([-0.8278383990656786, 0.8051020015847954, 1.290927709856958])

    @kernel
    def project(self, z: Vector) -> None:
        x, y, t = z[0], z[1], z[2]
        if not abs(x) + abs(y) + abs(t) < np.inf or (y > 0 and y * math.exp(x / y) <= t):
            return
        if x > 0 and x * math.exp(y / x - 1) <= -t:
            z[0] = z[1] = z[2] = 0.0
        elif x <= -_STEEPEST * max(y, 0.0) or y <= -_STEEPEST * max(x, 0.0):
            z[0], z[1], z[2] = min(x, 0.0), max(y, 0.0), max(t, 0.0)
        else:
            # Of the two ways to the height, each is taken where it does not cancel.
            rho = _exponent(x, y, t)
            decay, norm = math.exp(-abs(rho)), rho * rho - rho + 1
            if rho > 0:
                z[2] = max(t + (x - rho * y) / norm * decay, 0.0)
                z[1] = z[2] * decay
            else:
                z[1] = max((rho - 1) * x + y, 0.0) / norm
                z[2] = z[1] * decay
            z[0] = rho * z[1]

    def __repr__(self) -> str:
        return "ExponentialCone()"


class PowerCone(Cone):
    """z₀ ^ alpha · z₁ ^ (1 − alpha) ≥ |z₂| with z₀, z₁ ≥ 0, for 0 < alpha < 1.

    So (t, 1, x) is in the cone when |x| ^ (1 / alpha) ≤ t.

    >>> PowerCone(0.5).proximal([0.0, 0.0, 3.0]).round(9)
    array([1., 1., 1.])
    """

    alpha: float

    def __init__(self, alpha: float) -> None:
        super().__init__(3)
        self.alpha = as_number("the alpha of a PowerCone", alpha, above=0)
        if self.alpha >= 1:
            raise InputError(f"the alpha of a PowerCone must be below 1, not {self.alpha:g}")

    @property
    def family(self) -> Hashable:
        return type(self), self.alpha

    def interior(self) -> Vector:
        """The point that is minus the gradient of the barrier, and so is in the dual cone too."""
        return np.sqrt([1 + self.alpha, 2 - self.alpha, 0.0])

    @kernel
    def project(self, z: Vector) -> None:
        x, y, size, alpha, beta = z[0], z[1], abs(z[2]), self.alpha, 1 - self.alpha
        if not abs(x) + abs(y) + size < np.inf:
            return
        if x >= 0 and y >= 0 and x**alpha * y**beta >= size:
            return
        if x <= 0 and y <= 0 and (-x / alpha) ** alpha * (-y / beta) ** beta >= size:
            z[0] = z[1] = z[2] = 0.0
        elif size <= 1e-100 * (abs(x) + abs(y)):
            z[0], z[1], z[2] = max(x, 0.0), max(y, 0.0), 0.0
        else:
            kept, lost = _shares(_log_odds(x / size, y / size, alpha))
            z[0] = size * _raised(x / size, alpha * kept * lost)[0]
            z[1] = size * _raised(y / size, beta * kept * lost)[0]
            z[2] = math.copysign(min(size * kept, z[0] ** alpha * z[1] ** beta), z[2])

    def __repr__(self) -> str:
        return f"PowerCone({self.alpha!r})"


@kernel
def _exponent(x: float, y: float, t: float) -> float:
    """The ρ for which (x, y, t) = a (ρ, 1, e^ρ) + b (1, 1 − ρ, −e^−ρ) with a, b > 0.

    See Friberg, "Projection onto the exponential cone: a univariate root-finding problem".
    The third equation is multiplied by e^−|ρ|, so that nothing overflows.
    """
    low, high = 1 - y / x if x > 0 else -np.inf, x / y if y > 0 else np.inf
    rho = math.copysign(math.log(clip(abs(t) / (abs(x) + abs(y)), 1.0, 1e300)), t)
    rho = clip(rho, low, high)
    for _ in range(_MOST_STEPS):
        a, b, decay = (rho - 1) * x + y, x - rho * y, math.exp(-abs(rho))
        up, down, side = (1.0, decay * decay, 1.0) if rho > 0 else (decay * decay, 1.0, -1.0)
        value = a * up - b * down - t * decay * (rho * rho - rho + 1)
        slope = (x + a) * up + (y + b) * down - t * decay * (2 * rho - 1) - side * value
        rho, low, high = _narrowed(rho, value, slope, low, high)
        if low == high:
            break
    return rho


@kernel
def _log_odds(x: float, y: float, alpha: float) -> float:
    """log(r / (1 − r)), where r is the third entry of the projection of (x, y, 1).

    In this variable both r and 1 − r keep their digits, however small either is.
    """
    odds, low, high, beta = 0.0, -_WIDEST, _WIDEST, 1 - alpha
    for _ in range(_MOST_STEPS):
        kept, lost = _shares(odds)
        first, of_first = _raised(x, alpha * kept * lost)
        second, of_second = _raised(y, beta * kept * lost)
        value = alpha * math.log(kept / first) + beta * math.log(kept / second)
        response = alpha * of_first + beta * of_second
        slope = response * kept + (1 - response) * lost
        odds, low, high = _narrowed(odds, value, slope, low, high)
        if low == high:
            break
    return odds


@kernel
def _shares(log_odds: float) -> tuple[float, float]:
    odds = math.exp(log_odds)
    return odds / (1 + odds), 1 / (1 + odds)


@kernel
def _raised(x: float, push: float) -> tuple[float, float]:
    """The positive p with p (p − x) = push, and d log p / d log push."""
    root = math.sqrt(x * x + 4 * push)
    raised = (x + root) / 2 if x > 0 else 2 * push / (root - x)
    return raised, push / (raised * root)


@kernel
def _narrowed(
    at: float, value: float, slope: float, low: float, high: float
) -> tuple[float, float, float]:
    """The next guess at the root of a rising function, and its bracket, which closes at the end."""
    low, high = (low, at) if value > 0 else (at, high)
    guess, span = at - value / slope, 1 + abs(at)
    if abs(guess - at) <= _SETTLED * span or high - low <= 1e-15 * span or value == 0:
        root = guess if low <= guess <= high else at
        return root, root, root
    guess = guess if low < guess < high else (low + high) / 2
    return clip(guess, at - 2 * span, at + 2 * span), low, high
