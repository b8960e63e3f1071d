"""How far a vector is from exponential and power cones, with each entry on its own scale.

In these cones an entry may matter although it is far smaller than its neighbours. With exp(x) ≤ t
and x ≥ 40, the multipliers (−1, 39, 0) are within 1e-17 of a proof of infeasibility, and only
t = 2e17 refutes it. So an entry of a proof may be off only by a share of its own terms.
"""

import math

import numpy as np

from sigflow._jit import Matrix, Vector

_SHARES = (0.0, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11)


def entrywise_leak(alphas: Vector, z: Vector, terms: Vector, *, is_dual: bool) -> float:
    """A small share of its terms by which each entry can move so that z is inside, or else 1.

    Each cone has three entries, and an alpha, which is 1 for an exponential cone.
    """
    is_power = alphas < 1
    exponential, power = (
        np.stack([z, terms]).reshape(2, -1, 3)[:, chosen].transpose(0, 2, 1)
        for chosen in (~is_power, is_power)
    )
    alphas = alphas[is_power]
    if is_dual:  # each dual cone is the cone itself, with its entries scaled and swapped
        factors = np.array([[-1, -1, math.e], [1, 1, math.e]])
        exponential = exponential[:, [1, 0, 2]] * factors[:, :, np.newaxis]
        power[:, :2] /= [alphas, 1 - alphas]
    with np.errstate(all="ignore"):
        for share in _SHARES:
            if _meets_exponential(exponential[0], share * exponential[1]) and _meets_power(
                alphas, power[0], share * power[1]
            ):
                return share
    return 1.0


def _meets_exponential(z: Matrix, room: Matrix) -> bool:
    x, t = z[0] - room[0], z[2] + room[2]
    y = np.clip(np.maximum(x, 0.0), z[1] - room[1], z[1] + room[1])  # y exp(x / y) is least at x
    is_below = np.where(y > 0, x <= y * (np.log(t) - np.log(y)), x <= 0)
    return bool((is_below & (y >= 0) & (t >= 0)).all())


def _meets_power(alphas: Vector, z: Matrix, room: Matrix) -> bool:
    x, y = z[:2] + room[:2]
    is_below = np.abs(z[2]) - room[2] <= x**alphas * y ** (1 - alphas)
    return bool((is_below & (x >= 0) & (y >= 0)).all())
