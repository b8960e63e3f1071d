"""The barrier of exponential and power cones, in one form that serves both.

Call a cone's entries (a, b, c), where a and b are the positive two, and let β = 1 − α and
φ = a^α b^β. The exponential cone is the case α = 1. The barrier is

    F = h(r) − (1 + α) log a − (1 + β) log b

with r = c / φ and h = −log(1 − r²) for a power cone, and with r = c / a + log(a / b) and
h = −log(−r) for an exponential one. A direction is measured by the changes that it makes in log φ,
in r and in log(a / b), which are called m, e and δ. Only e has a large weight near the boundary,
so in these coordinates the Hessian's factor and its inverse are both found without cancellation.
"""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from sigflow._jit import kernel

Triple: TypeAlias = tuple[float, float, float]

_ROOT_THREE = math.sqrt(3)


class Frame(NamedTuple):
    """The barrier around a point s. Its Hessian is Σ tᵢ tᵢᵀ, whose inverse is Σ uᵢ uᵢᵀ."""

    t0: Triple  # −∇F / √3
    t1: Triple
    t2: Triple
    u0: Triple  # s / √3
    u1: Triple
    u2: Triple
    of_m: Triple  # the gradients of the coordinates
    of_e: Triple
    of_delta: Triple
    near: float  # 1 over the distance of r from its upper limit
    far: float  # the same for its lower limit
    bend: float  # the second derivative of r by δ


@kernel
def inner(x: Triple, y: Triple) -> float:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2]


@kernel
def times(p: float, x: Triple) -> Triple:
    return p * x[0], p * x[1], p * x[2]


@kernel
def mix(p: float, x: Triple, q: float, y: Triple) -> Triple:
    return p * x[0] + q * y[0], p * x[1] + q * y[1], p * x[2] + q * y[2]


@kernel
def combine(weights: Triple, x: Triple, y: Triple, z: Triple) -> Triple:
    return mix(1.0, mix(weights[0], x, weights[1], y), weights[2], z)


@kernel
def is_inside(alpha: float, s: Triple) -> bool:
    a, b, c = s
    if not (a > 0 and b > 0):
        return False
    return c < a * math.log(b / a) if alpha == 1 else abs(c) < b * (a / b) ** alpha


@kernel
def from_dual(alpha: float, f: Triple) -> Triple:
    """The linear map that takes the dual cone onto the cone."""
    if alpha == 1:
        return -f[2], math.e * f[1], -f[0]
    return f[0] / alpha, f[1] / (1 - alpha), f[2]


@kernel
def frame_at(alpha: float, s: Triple) -> Frame:
    a, b, c = s
    beta, skew = 1 - alpha, 1 - 2 * alpha
    if alpha == 1:
        mean, shear, near, far, bend = a, 1.0, 1 / (math.log(b / a) - c / a), 0.0, 1.0
    else:
        mean, shear = b * (a / b) ** alpha, 0.0
        near, far, bend = mean / (mean - c), mean / (mean + c), alpha * beta * c / mean
    slope = near - far
    of_m, of_delta = (alpha / a, beta / b, 0.0), (1 / a, -1 / b, 0.0)
    of_e = combine((-c / mean, shear, 1 / mean), of_m, of_delta, (0.0, 0.0, 1.0))
    # Beside s itself, the Hessian is a 2 × 2 matrix in e and δ. This is its Cholesky factor.
    l11 = math.sqrt(near * near + far * far - slope * slope / 3)
    l21 = skew * slope / (3 * l11)
    l22 = math.sqrt(slope * bend + 1 - alpha * beta - skew * skew / 3 - l21 * l21)
    along_e, along_delta = (0.0, 0.0, mean), (a * beta, -b * alpha, -shear * mean)
    u1 = mix(slope / (3 * l11), s, 1 / l11, along_e)
    return Frame(
        combine((_ROOT_THREE, -slope / _ROOT_THREE, skew / _ROOT_THREE), of_m, of_e, of_delta),
        mix(l11, of_e, l21, of_delta),
        times(l22, of_delta),
        times(1 / _ROOT_THREE, s),
        u1,
        combine((-skew / (3 * l22), -l21 / l22, 1 / l22), s, u1, along_delta),
        of_m,
        of_e,
        of_delta,
        near,
        far,
        bend,
    )


@kernel
def third_derivative(alpha: float, at: Frame, p: Triple, q: Triple) -> Triple:
    """F‴[p, q, ·]."""
    beta, near, far = 1 - alpha, at.near, at.far
    h1, h2, h3 = near - far, near**2 + far**2, 2 * (near**3 - far**3)
    pm, pe, pd = inner(at.of_m, p), inner(at.of_e, p), inner(at.of_delta, p)
    qm, qe, qd = inner(at.of_m, q), inner(at.of_e, q), inner(at.of_delta, q)
    of_a = (1 + alpha) * (pm + beta * pd) * (qm + beta * qd)
    of_b = (1 + beta) * (pm - alpha * pd) * (qm - alpha * qd)
    cross, bend, me = h2 * at.bend + h1 * alpha * beta, h1 * at.bend, pm * qe + pe * qm
    by_m = 2 * (h1 * me - h2 * pe * qe - bend * pd * qd - of_a - of_b)
    by_e = h3 * pe * qe - 2 * h2 * me + cross * pd * qd + 2 * h1 * pm * qm
    by_delta = cross * (pe * qd + pd * qe) - 2 * (beta * of_a - alpha * of_b)
    by_delta -= 2 * bend * (pm * qd + pd * qm + (beta - alpha) * pd * qd)
    return combine((by_m, by_e, by_delta), at.of_m, at.of_e, at.of_delta)


@kernel
def conjugate(alpha: float, f: Triple) -> Triple:
    """The point s at which −∇F is f, or NaN if f is not inside the dual cone."""
    if alpha == 1:
        depth = 1 - f[0] / f[2] + math.log(-f[1] / f[2])
        if not (depth > 0 and f[1] > 0):
            return np.nan, np.nan, np.nan
        room = depth / 2  # −r, which solves room + log(1 + room) = depth
        for _ in range(20):
            step = (depth - room - math.log1p(room)) * (1 + room) / (2 + room)
            room += step
            if not step > 1e-5 * room:
                break
        a, b = -1 / (room * f[2]), (1 + 1 / room) / f[1]
        return a, b, a * (math.log(b / a) - room)
    beta = 1 - alpha
    mean = f[1] / beta * (f[0] * beta / (f[1] * alpha)) ** alpha
    if not mean > abs(f[2]):
        return np.nan, np.nan, np.nan
    depth = math.log(min(mean / abs(f[2]), 1e20))
    room, of_a, of_b = math.expm1(2 * depth) / 4, 1 + 1 / alpha, 1 + 1 / beta  # (1/r² − 1) / 2
    for _ in range(20):  # Newton's method on exp(2 reached), which is nearly linear
        reached = alpha * math.log1p(of_a * room) + beta * math.log1p(of_b * room)
        reached -= math.log1p(2 * room) / 2
        slope = (1 + alpha) / (1 + of_a * room) + (1 + beta) / (1 + of_b * room)
        step = math.expm1(2 * (depth - reached)) / (2 * slope - 2 / (1 + 2 * room))
        room += step
        if not abs(step) > 1e-5 * room:
            break
    a, b = (1 + alpha + alpha / room) / f[0], (1 + beta + beta / room) / f[1]
    return a, b, -math.copysign(b * (a / b) ** alpha / math.sqrt(1 + 2 * room), f[2])
