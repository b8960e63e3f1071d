"""Where matching starts: far inside every bound, or close to an earlier answer."""

import numpy as np

from sigflow._jit import Vector
from sigflow.linalg.norms import median, root_mean_square
from sigflow.linalg.projectors import Projector
from sigflow.operators.tuned.interior.boxes.point import Point

_SOFTENING = 0.1  # of the error, in a warm start
_LEAST_SOFTENING = 1e-9
_CENTRED = 10.0  # no product s z starts more than about this far above the usual one


def start_cold(point: Point, block: Projector, weights: Vector) -> None:
    """Least-squares values and multipliers from the loop's own G, shifted inwards (Mehrotra)."""
    box, columns, barriers = point.box, point.columns, point.barriers
    v = np.empty(len(point.v))
    if not np.array_equal(block.weights, weights):
        block.set_weights(weights)
    block.project(np.clip(0.0, box.lower, box.upper), v)
    rhs = -box.cost
    rhs[columns:] /= block.weights[columns:]
    if point.P is not None:
        rhs[:columns] -= point.P.times(v[:columns])
    block.solve(rhs)
    point.move_to(v, -rhs[columns:])

    gaps, loads = _gaps_and_loads(point)
    bounds = np.abs(barriers.bounds * point.roots[point.barriers.ports])
    usual_bound = median(bounds[bounds > 0]) if bounds.any() else 0.0
    primal = max(
        -gaps.min(initial=0),
        min(usual_bound / 100, 100),
        root_mean_square(point.v * point.roots),
        root_mean_square(point.miss * point.roots[point.columns :]),
    )
    dual = (
        root_mean_square(point.slopes / point.roots)
        + root_mean_square(box.cost / point.roots) / 100
    )
    primal, dual = primal or 1.0, dual or 1.0
    slacks = np.maximum(gaps, 0) + primal
    forces = (np.maximum(loads, 0) + dual) * np.minimum(1, _CENTRED * primal / slacks)
    _set_barriers(
        point,
        slacks,
        forces,
        float(slacks @ forces) / len(slacks) if len(slacks) else primal * dual,
    )


def start_warm(point: Point, x: Vector, y: Vector) -> bool:
    """Soften each port about an earlier answer, as much as that answer is now wrong.

    Returns False if the answer is too poor to give the scale of the problem.
    """
    box = point.box
    z = point.B.times(x)
    point.move_to(np.concatenate([x, z]), y)
    primal = root_mean_square(point.v * point.roots)
    dual = root_mean_square(point.slopes / point.roots) + root_mean_square(
        y / point.roots[point.columns :]
    )
    if not (0 < primal < np.inf and 0 < dual < np.inf):
        return False
    step = primal / dual
    # The fixed-point residual of the loop, with the ports' natural impedances.
    pushed = np.clip(point.v - step * point.slopes / point.roots**2, box.lower, box.upper)
    error = root_mean_square((point.v - pushed) * point.roots) + root_mean_square(
        point.miss * point.roots[point.columns :]
    )
    mu = max(_SOFTENING * error / primal, _LEAST_SOFTENING) * primal * dual
    gaps, loads = _gaps_and_loads(point)
    signal = gaps - step * loads
    larger = (np.abs(signal) + np.sqrt(signal**2 + 4 * step * mu)) / 2
    slacks = np.where(signal > 0, larger, step * mu / larger)
    _set_barriers(point, slacks, mu / slacks, mu)
    return True


def _gaps_and_loads(point: Point) -> tuple[Vector, Vector]:
    """Each barrier's distance from its bound, and the slope against it, in equilibrated units."""
    barriers, roots = point.barriers, point.roots[point.barriers.ports]
    gaps = barriers.signs * (point.v[barriers.ports] - barriers.bounds) * roots
    return gaps, barriers.signs * point.slopes[barriers.ports] / roots


def _set_barriers(point: Point, slacks: Vector, forces: Vector, kappa: float) -> None:
    point.barriers.slacks[:] = np.append(slacks / point.roots[point.barriers.ports], 1.0)
    point.barriers.forces[:] = np.append(forces * point.roots[point.barriers.ports], kappa)
