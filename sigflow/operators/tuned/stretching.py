"""Changes of variables that keep each cone, and even out a point that is lopsided in it.

The square, the power or the exponential of a large number puts two entries of one cone far apart,
and no scaling of the whole cone helps. But for any r > 0, these cones are the same for

| Cone | z₀ | z₁ | z₂ |
|---|---|---|---|
| Power, or rotated with α = ½ | z₀ / r^(1 − α) | z₁ r^α | z₂ |
| Exponential | z₀ − z₁ log r | z₁ | z₂ / r |

Each cone as a whole is then scaled to the size that it has at the point, since the sizes in a
chain of such cones are far apart too.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._jit import Vector
from sigflow.nonlinearities.cones import ExponentialCone, PowerCone, RotatedCone
from sigflow.problems.conic import ConeProgram

_LOPSIDED, _MOST_RATIO = 900.0, 2.0**40


def can_stretch(problem: ConeProgram) -> bool:
    families = problem._inputs.families + problem._outputs.families
    return any(isinstance(cone, RotatedCone | PowerCone | ExponentialCone) for cone in families)


class Stretching:
    """A ratio r for each such cone among a program's ports: its variables, and then its rows.

    Attributes:
        outwards, inwards: The matrix that takes the stretched ports to the user's, and its inverse.
    """

    def __init__(self, problem: ConeProgram) -> None:
        self._problem, self._sides = problem, (sides := problem._sides())
        alphas = np.concatenate([k.alphas() + 0.5 * k.entries_in(RotatedCone) for k in sides])
        starts = np.append(sides[0].starts[:-1], sides[0].size + sides[1].starts[:-1])
        self._heads = starts[alphas[starts] > 0]
        self._alphas, self._ratios = alphas[self._heads], np.ones(len(self._heads))
        self._size = len(alphas)
        self.outwards = self.inwards = self._matrix(self._ratios)

    def even_out(self, x: Vector, slopes: Vector) -> bool:
        """Follow a point and the ports' multipliers, unless no cone is lopsided there."""
        values = self.inwards @ np.append(x, self._problem.A @ x - self._problem.b)
        values, slopes = abs(values), abs(self.outwards.T @ slopes)
        is_exponential = self._alphas == 1
        # Of each two entries, the first over the second is the ratio that is sought.
        of_values = values[self._heads + np.where(is_exponential, [[2], [1]], [[0], [1]])]
        of_slopes = slopes[self._heads + np.where(is_exponential, [[0], [2]], [[1], [0]])]
        # Both have a say, as either may be zero.
        shares = sum(each / (each.sum(axis=0) + 1e-300) for each in (of_values, of_slopes))
        ratios = np.divide(*(shares + np.full((2, 1), 1 / _MOST_RATIO)))
        is_lopsided = np.maximum(ratios, 1 / ratios) > _LOPSIDED
        if not is_lopsided.any():
            return False
        self._ratios *= np.where(is_lopsided, 4 ** np.round(np.log2(ratios) / 2), 1.0)
        outwards, inwards = self._matrix(self._ratios), self._matrix(1 / self._ratios)
        sizes = self._sizes(x, outwards, inwards)
        self.outwards = outwards @ scipy.sparse.diags_array(sizes)
        self.inwards = scipy.sparse.diags_array(1 / sizes) @ inwards
        return True

    def _sizes(self, x: Vector, outwards: Any, inwards: Any) -> Vector:
        """For a row, the sum of its terms. For a variable, the least that rivals such a sum."""
        (inputs, outputs), n = self._sides, len(x)
        A = abs(inwards[n:, n:] @ scipy.sparse.csr_array(self._problem.A) @ outwards[:n, :n])
        terms = outputs.peaks(A @ abs(inwards[:n, :n] @ x) + abs(inwards[n:, n:] @ outputs.apex))
        terms[terms == 0] = 1.0
        effects = inputs.peaks(A.T @ (1 / terms))
        effects[effects == 0] = 1.0
        sizes: Vector = np.exp2(np.round(np.log2(np.append(1 / effects, terms))))
        return sizes

    def _matrix(self, ratios: Vector) -> Any:
        heads, alphas, is_exponential = self._heads, self._alphas, self._alphas == 1
        diagonal, shears = np.ones(self._size), np.zeros(self._size - 1)
        diagonal[heads] = ratios ** (1 - alphas)
        diagonal[heads + 1 + is_exponential] = ratios ** np.where(is_exponential, 1, -alphas)
        shears[heads] = np.log(ratios) * is_exponential
        bands: Any = [diagonal, shears]
        return scipy.sparse.diags_array(bands, offsets=[0, 1], format="csr")
