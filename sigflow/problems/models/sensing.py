"""The matrix of a linear model that is complex or is an operator, in the real form that is solved.

That form also has its columns scaled and, if there is an intercept, centred: nothing downstream
could do either for an operator, or for columns that come in pairs.
"""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError, as_vector
from sigflow._jit import Vector
from sigflow.linalg import real_forms
from sigflow.linalg.transforms import FastTransform
from sigflow.nonlinearities.conjugates import ratio
from sigflow.nonlinearities.parameters import as_weights


class Numbers:
    """A vector space of the user's, real or complex, and its real form."""

    def __init__(self, size: int, is_complex: bool) -> None:
        self.size, self.is_complex = size, is_complex
        self.width = 2 if is_complex else 1

    def checked(self, name: str, value: Any) -> Any:
        return (real_forms.as_complex_vector if self.is_complex else as_vector)(
            name, value, self.size
        )

    def real(self, values: Any) -> Vector:
        return real_forms.pairs(values) if self.is_complex else np.real(values)

    def restored(self, values: Vector) -> Any:
        return real_forms.from_pairs(values) if self.is_complex else values


class Sensing:
    """`matrix` is the real form of [A − origins, 1] · scales, or with no intercept of A · scales.

    Attributes:
        rows: The space of A x.
        columns: That of x, with the intercept last.
        features: The number of A's own columns.
        weights: Of the rows.
    """

    def __init__(self, A: Any, b: Any, intercept: bool = False, sample_weight: Any = None) -> None:
        if real_forms.is_operator(A):
            A = self._products = real_forms.Products(A, real_forms.is_complex(b))
            kinds = A.has_complex_rows, A.has_complex_columns
        else:
            A, kinds = real_forms.as_complex_matrix("A", A), (True, True)
        (count, self.features), self.has_intercept = A.shape, bool(intercept)
        if intercept and kinds == (True, False):
            raise InputError("A takes real x to complex values, so it can have no intercept")
        self.rows = Numbers(count, kinds[0])
        self.columns = Numbers(self.features + self.has_intercept, kinds[1])
        given = 1.0 if sample_weight is None else sample_weight
        self.weights = as_weights("sample_weight", given, count)
        self._shares = self.weights / (self.weights.sum() or 1.0)
        self.matrix = self._operator() if isinstance(A, real_forms.Products) else self._stored(A)

    def level(self, b: Any) -> Any:
        """What the intercept takes up of the targets."""
        return self._shares @ b if self.has_intercept else 0.0

    def _stored(self, A: Any) -> Any:
        count, is_dense = A.shape[0], isinstance(A, np.ndarray)
        self.origins = np.zeros(self.features, complex)
        if self.has_intercept:
            self.origins = self._shares @ A
            if is_dense:
                A = np.column_stack([A - self.origins, np.ones(count)])
            else:
                self.origins[2 * (A != 0).sum(axis=0) < count] = 0  # so that it stays sparse
                ones = scipy.sparse.csr_array(np.ones((count, 1)))
                A = scipy.sparse.hstack([A - ones @ scipy.sparse.csr_array([self.origins]), ones])
        norms = np.sqrt(self.weights @ abs(A) ** 2)
        if self.has_intercept:  # a constant feature is left with only rounding, not to be scaled up
            norms[:-1] += 1e-12 * norms[-1] * np.abs(self.origins)
        self.scales = ratio(1.0, norms) + (norms == 0)
        return real_forms.real_matrix(A * self.scales)

    def _operator(self) -> FastTransform:
        rows, columns, products = self.rows, self.columns, self._products
        self.origins = np.zeros(self.features)
        if self.has_intercept:
            self.origins = np.conj(products.adjoint(self._shares))
        self.scales = np.ones(columns.size)
        # If the rows are orthogonal and equally long, this makes them orthonormal, which is fast.
        trial = np.random.default_rng(0).standard_normal(rows.width * rows.size)
        gain = np.linalg.norm(self._adjoint(trial)[: columns.width * self.features])
        self.scales *= np.linalg.norm(trial) / gain if 0 < gain < np.inf else 1.0
        self.scales[self.features :] = rows.size**-0.5
        shape = rows.width * rows.size, columns.width * columns.size
        try:
            return FastTransform(self._forward, self._adjoint, shape)
        except InputError as error:
            raise InputError(f"A, with matvec as forward and rmatvec as adjoint: {error}") from None

    def _forward(self, real: Vector) -> Vector:
        x = self.scales * self.columns.restored(real)
        z = self._products.forward(x[: self.features])
        return self.rows.real(z + (x[-1] - self.origins @ x[:-1]) if self.has_intercept else z)

    def _adjoint(self, real: Vector) -> Vector:
        total = (y := self.rows.restored(real)).sum()
        slopes = self._products.adjoint(y)
        if self.has_intercept:
            slopes = np.append(slopes - np.conj(self.origins) * total, total)
        return self.columns.real(self.scales * slopes)
