"""The homogeneous self-dual embedding of a linear program (Xu, Hung and Ye, 1996).

The program is first written as: minimise cᵀξ subject to A ξ − b = 0 or ≥ 0 in each row, with each
ξ free or nonnegative. Then

              ⎡  0    A   −b ⎤
    v = Q u = ⎢ −Aᵀ   0    c ⎥ (y, ξ, τ),    u ≥ 0 and v ≥ 0, but v = 0 where u is free.
              ⎣  bᵀ  −cᵀ   0 ⎦

A solution with τ > 0 gives the optimum ξ/τ and the duals y/τ. One whose last entry of v, κ, is
positive gives a proof of infeasibility in y, or an improving ray in ξ.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import AnyMatrix, InputError
from sigflow._jit import Flags, Vector
from sigflow.linalg.equilibration import equilibrating_scales
from sigflow.linalg.maps import LinearMap, as_stored
from sigflow.linalg.norms import largest
from sigflow.nonlinearities.linear import Box
from sigflow.operators.base import Estimate
from sigflow.problems.async_form import AsyncForm

_FAR = 1e4  # a bound this many times the typical one is no place to measure a variable from
_DENSE_SHARE = 0.3
_LEAST_TAU = 1e-12  # relative to u


class Embedding:
    """Q, the signs of its variables, and the way back to the user's variables.

    Attributes:
        Q: Skew-symmetric. It is dense only if A is, and then only if it has few zeros.
        signed: Which entries of u are nonnegative; the others are free.
    """

    def __init__(self, form: AsyncForm, equilibrate: bool, sparse: bool = False) -> None:
        ports = form.ports()
        if not isinstance(ports, Box) or form.quadratic is not None:
            raise InputError("the self-dual embedding needs a linear program")
        if isinstance(form.B, LinearMap):
            raise InputError("the self-dual embedding needs a stored matrix, not a transform")
        rows, self._columns = form.shape
        B = scipy.sparse.csr_array(form.B)
        self._ports: Any = scipy.sparse.vstack(
            [scipy.sparse.eye_array(self._columns), B], format="csr"
        )
        self._costs = ports.cost
        scales = (
            equilibrating_scales(as_stored(form.B)) if equilibrate else np.ones(rows + B.shape[1])
        )
        units = np.append(scales[: self._columns], 1 / scales[self._columns :])
        lower, upper = ports.lower.copy(), ports.upper.copy()

        signed_columns = self._measure_from_bounds(lower, upper, units)
        b, signed_rows = self._list_constraints(lower, upper, units)
        A = self._rows @ self._ports @ self._shift
        b -= self._rows @ (self._ports @ self._origin)
        c = self._shift.T @ (self._ports.T @ self._costs)
        if equilibrate:
            A, b, c = self._normalise(A, b, c)
        self.signed: Flags = np.concatenate([signed_rows, signed_columns, [True]])
        self.Q: Any = _skew(A, b, c, dense=isinstance(form.B, np.ndarray) and not sparse)

    def _measure_from_bounds(self, lower: Vector, upper: Vector, units: Vector) -> Flags:
        """Set x = origin + shift ξ, and strike out the bounds that ξ ≥ 0 now stands for."""
        low, high, unit = lower[: self._columns], upper[: self._columns], units[: self._columns]
        far = _FAR * unit * (1 + _typical(np.append(lower / units, upper / units)))
        fixed = low == high
        rising = fixed | (np.abs(low) <= np.minimum(np.abs(high), far))
        falling = ~rising & (np.abs(high) <= far)
        self._origin = np.where(rising, low, np.where(falling, high, 0.0))
        self._shift = _picks(np.flatnonzero(~fixed), np.where(falling, -unit, unit)).T
        low[rising], high[falling | fixed] = -np.inf, np.inf
        signed: Flags = (rising | falling)[~fixed]
        return signed

    def _list_constraints(
        self, lower: Vector, upper: Vector, units: Vector
    ) -> tuple[Vector, Flags]:
        """Make a row of each bound that remains. Returns b, and which rows are inequalities."""
        floors = np.flatnonzero(lower > -np.inf)
        caps = np.flatnonzero((upper < np.inf) & (lower != upper))
        self._rows: Any = scipy.sparse.vstack(
            [_picks(floors, 1 / units), _picks(caps, -1 / units)], format="csr"
        )
        b = np.append(lower[floors] / units[floors], -upper[caps] / units[caps])
        return b, np.append((lower != upper)[floors], np.ones(len(caps), bool))

    def _normalise(self, A: Any, b: Vector, c: Vector) -> tuple[Any, Vector, Vector]:
        """Shrink the rows whose right side is huge, and then bring b and c to length 1."""
        usual = _typical(b) or 1.0
        is_far = np.abs(b) > _FAR * usual
        shrink: Any = scipy.sparse.diags_array(usual / np.where(is_far, np.abs(b), usual))
        A, b = shrink @ A, shrink @ b
        b_length, c_length = (float(np.linalg.norm(each)) or 1.0 for each in (b, c))
        self._rows, self._shift = c_length * (shrink @ self._rows), b_length * self._shift
        return A, b / b_length, c / c_length

    def estimate(self, u: Vector, *directions: Vector) -> Estimate:
        """The answer that u stands for. It and the other directions may hold a certificate."""
        x, y = self._unpack(u)
        scale = 1 / u[-1] if u[-1] > _LEAST_TAU * largest(u) else 0.0
        rays, proofs = zip((x, y), *map(self._unpack, directions), strict=True)
        duals = scale * y - self._costs[self._columns :]
        return Estimate(self._origin + scale * x, duals, rays, proofs)

    def point(self, x: Vector, y: Vector) -> Vector:
        """The u with τ = 1 that stands for this primal and dual point."""
        slopes = self._costs[: self._columns] - self._ports[self._columns :].T @ y
        multipliers = np.append(slopes, y + self._costs[self._columns :])
        y_part = self._rows @ multipliers / self._rows.data**2
        x_part = self._shift.T @ (x - self._origin) / self._shift.data**2
        return self.nearest(np.concatenate([y_part, x_part, [1.0]]))

    def nearest(self, u: Vector) -> Vector:
        return np.where(self.signed, np.maximum(u, 0.0), u)

    def _unpack(self, u: Vector) -> tuple[Vector, Vector]:
        count = self._rows.shape[0]
        return self._shift @ u[count:-1], (u[:count] @ self._rows)[self._columns :]


def _typical(values: Vector) -> float:
    """The lower quartile of the sizes that are finite and not zero, or zero if there are none."""
    sizes = np.abs(values[(values != 0) & np.isfinite(values)])
    return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else 0.0


def _picks(chosen: Any, factors: Vector) -> Any:
    """The matrix whose row k takes entry chosen[k] of a vector, times its factor."""
    layout = factors[chosen], chosen, np.arange(len(chosen) + 1)
    return scipy.sparse.csr_array(layout, shape=(len(chosen), len(factors)))


def _skew(A: Any, b: Vector, c: Vector, dense: bool) -> AnyMatrix:
    entries, (rows, columns) = A.tocoo(), A.shape
    size = rows + columns + 1
    above = np.append(entries.row, np.arange(size - 1))
    beside = np.append(rows + entries.col, np.full(size - 1, size - 1))
    values = np.concatenate([entries.data, -b, c])
    triangle = scipy.sparse.csr_array((values, (above, beside)), shape=(size, size))
    Q = scipy.sparse.csr_array(triangle - triangle.T)
    return Q.toarray() if dense and Q.nnz > _DENSE_SHARE * size**2 else Q
