"""The sparse factor that `solve_factored` takes."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from sigflow._inputs import InputError
from sigflow._jit import Integers, Vector
from sigflow.export.source import Source, TooLarge
from sigflow.linalg.ldl.analysis import analyse
from sigflow.linalg.ldl.ordering import TooMuchFill
from sigflow.linalg.maps import as_indices


class Factor(NamedTuple):
    """L D Lᵀ of [[P + top, Aᵀ], [A, −bottom]], with the unknown k moved to `places[k]`."""

    places: Integers
    below: Any  # L, less its diagonal, by columns
    pivots: Vector

    @classmethod
    def of(cls, source: Source, A: Any, P: Any, top: Vector, bottom: Vector) -> "Factor":
        """`top` and `bottom` are positive diagonals, so any order of the pivots will do."""
        A, diagonal = scipy.sparse.csr_array(A), scipy.sparse.diags_array
        source.require(A.nnz)
        first = diagonal(top) if P is None else diagonal(top) + scipy.sparse.csr_array(P)
        K: Any = scipy.sparse.block_array([[first, A.T], [A, diagonal(-bottom)]], format="csr")
        links = (K - diagonal(K.diagonal())).tocsr()
        pattern = as_indices(links.indptr), as_indices(links.indices)
        try:  # the analysis counts the zeros of its panels too
            limit = 2.0 * source.max_bytes / source.bytes_of() + 10_000
            order = analyse(*pattern, np.zeros(K.shape[0], bool), limit).order
        except TooMuchFill:
            raise TooLarge(f"its factor would pass max_bytes, {source.max_bytes:,}") from None
        try:
            lu = scipy.sparse.linalg.splu(
                K[order][:, order].tocsc(), "NATURAL", 0.0, options={"SymmetricMode": True}
            )
        except RuntimeError:
            lu = None
        if lu is None or not np.array_equal(lu.perm_r, lu.perm_c):
            raise InputError("its matrix is too badly scaled to factor")
        below = scipy.sparse.csc_array(scipy.sparse.tril(lu.L, -1))
        below.eliminate_zeros()
        return cls(lu.perm_c[np.argsort(order)], below, lu.U.diagonal())

    def tables(self, source: Source, prefix: str) -> list[str]:
        return [
            source.table(f"{prefix}_starts", self.below.indptr, "index_t"),
            source.table(f"{prefix}_rows", self.below.indices, "index_t"),
            source.table(f"{prefix}_values", self.below.data),
            source.table(f"{prefix}_reciprocals", 1 / self.pivots),
        ]
