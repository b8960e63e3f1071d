"""Checks of an LP's or QP's Result in plain NumPy. They share nothing with the solver."""

import numpy as np
import scipy.sparse

_TOL = 1e-5
_ROUNDING = 1e-7  # of the terms of a sum that should vanish


def faults(problem, result):
    """What is wrong with the evidence that comes with a conclusive status."""
    A = _dense(problem.A)
    P = _dense(getattr(problem, "P", np.zeros((A.shape[1],) * 2)))
    lower = np.concatenate([problem.lower, problem.row_lower])
    upper = np.concatenate([problem.upper, problem.row_upper])
    ports = np.vstack([np.eye(A.shape[1]), A])
    sense, x, proof = -1 if problem.maximize else 1, result.x, result.certificate
    checks = {}
    if result.status in ("optimal", "unbounded"):
        values, sizes = ports @ x, 1 + np.abs(ports) @ np.abs(x)
        checks["x is not feasible"] = (
            np.maximum(lower - values, values - upper) <= _TOL * sizes
        ).all()
    if result.status == "optimal":
        gradient = problem.c + P @ x
        sizes = 1 + np.abs(problem.c) + np.abs(P) @ np.abs(x) + np.abs(A.T) @ np.abs(result.y)
        reduced, objective = gradient - A.T @ result.y, (problem.c + gradient) @ x / 2
        checks["the reduced costs are wrong"] = (
            abs(reduced - result.reduced_costs) <= 1e-9 * sizes
        ).all()
        checks["the objective is wrong"] = np.isclose(objective + problem.offset, result.objective)
        slopes = sense * np.concatenate(
            [np.where(abs(reduced) > _TOL * sizes, reduced, 0), result.y]
        )
        gap = slopes @ values - _least(slopes, lower, upper)
        checks["the duals leave a gap"] = abs(gap) <= 10 * _TOL * (1 + abs(objective))
    elif result.status == "infeasible":
        weights = np.concatenate([-_product(A.T, proof), proof])
        checks["the proof does not hold"] = (lower > upper).any() or _least(
            weights, lower, upper
        ) > 0
    elif result.status == "unbounded":
        drift = _product(ports, proof)
        checks["the ray is stopped"] = not (
            (drift < 0) & (lower > -np.inf) | (drift > 0) & (upper < np.inf)
        ).any()
        checks["the ray does not gain"] = (
            sense * problem.c @ proof < 0 and not _product(P, proof).any()
        )
    return [fault for fault, holds in checks.items() if not holds]


def _dense(matrix):
    return np.asarray(matrix.toarray() if scipy.sparse.issparse(matrix) else matrix)


def _product(matrix, vector):
    """With zero wherever the terms cancel to rounding."""
    sums = matrix @ vector
    return np.where(np.abs(sums) > _ROUNDING * (np.abs(matrix) @ np.abs(vector)), sums, 0.0)


def _least(weights, lower, upper):
    """The infimum of weightsᵀz over a box."""
    used = weights != 0
    return float(weights[used] @ np.where(weights > 0, lower, upper)[used])
