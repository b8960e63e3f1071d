"""Points in and around exponential and power cones."""

import numpy as np

from sigflow.nonlinearities import ExponentialCone, PowerCone

CONES = [ExponentialCone(), PowerCone(0.01), PowerCone(0.5), PowerCone(0.8)]


def wild_points(rng, count, decades):
    """Entries of any sign and of very different sizes, some of them zero."""
    sizes = 10 ** (rng.uniform(-decades, decades, (count, 3)) * rng.random((count, 1)) ** 2)
    points = rng.standard_normal((count, 3)) * sizes * (rng.random((count, 3)) > 0.1)
    return points[points.any(axis=1)]


def orthogonal_pair(cone, rng):
    """A point on the boundary of the cone, and the one of the dual cone that is its normal."""
    rho = rng.uniform(-4, 4)
    if isinstance(cone, ExponentialCone):
        return np.array([rho, 1, np.exp(rho)]), np.array([-1, rho - 1, np.exp(-rho)])
    a, sign = cone.alpha, rng.choice([-1, 1])
    x, y = np.exp([rho * (1 - a), -rho * a])
    return np.array([x, y, sign]), np.array([a / x, (1 - a) / y, -sign])
