"""The check of a proposed Lyapunov matrix, which trusts nothing of the search that found it."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sigflow._jit import Matrix, Vector
from sigflow.graph.systems.feedback import Feedback

_ALLOWANCES = (1e-12, 1e-10, 1e-8, 1e-6, 1e-4)  # added to a squared rate, until rounding is covered


class Candidate(NamedTuple):
    """A matrix P for the states, and a weight for each entry of w."""

    P: Matrix
    weights: Vector


def proves(loop: Feedback, candidate: Candidate, rate: float) -> bool:
    """Whether P is positive definite and E[next eᵀ P next e] ≤ rate² eᵀP e, despite rounding.

    Each group's Σ (v² − w²) is at least zero. So it is enough that the weights are at least zero,
    equal within each group, and leave `loop.growth` below rate² P.
    """
    P, weights = candidate
    _, first = np.unique(loop.groups, return_index=True)
    if not (
        (P == P.T).all() and (weights >= 0).all() and (weights == weights[first][loop.groups]).all()
    ):
        return False
    allowed = np.pad(rate**2 * P, (0, len(weights)))
    terms = np.abs(allowed) + loop.growth(P, weights, magnitudes=True)
    return _is_definite(P, np.abs(P)) and _is_definite(allowed - loop.growth(P, weights), terms)


def _is_definite(matrix: Matrix, terms: Matrix) -> bool:
    """Whether it is so by more than the rounding of its sums of `terms`, and of this test."""
    if not (np.isfinite(terms).all() and (terms.diagonal() > 0).all()):
        return False
    units = np.outer(*[np.sqrt(terms.diagonal())] * 2)
    rounding = 4 * (len(matrix) + 4) * np.finfo(float).eps * (terms / units).sum(axis=1).max()
    return bool(np.linalg.eigvalsh(matrix / units)[0] > rounding)


def proved_rate(loop: Feedback, candidate: Candidate, hoped: float) -> float | None:
    """The least rate below 1 that the candidate is found to prove."""
    n, K = loop.states, loop.growth(*candidate)
    try:
        worst_w = scipy.linalg.cho_solve(scipy.linalg.cho_factor(-K[n:, n:]), K[n:, :n])
        square = scipy.linalg.eigvalsh(K[:n, :n] + K[:n, n:] @ worst_w, candidate.P)[-1]
    except ValueError:  # something is not finite, or not definite
        return None
    rates = sorted([hoped, *np.sqrt(max(square, 0) + np.array(_ALLOWANCES)).tolist()])
    return next((each for each in rates if each < 1 and proves(loop, candidate, each)), None)
