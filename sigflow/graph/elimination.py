"""The algebra of a set of affine blocks: each of their signals in terms of those from outside.

With the signals t that close their loops taken as unknowns, substitution in order gives
t = L t + M u + h. Then t = (I − L)⁻¹(M u + h), and every other signal follows.
"""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from sigflow._inputs import InputError
from sigflow.graph import checks
from sigflow.graph.blocks.base import SMALL, AffineMap, diagonal, is_sparse
from sigflow.graph.blocks.linear import as_dense
from sigflow.graph.wiring import Port, Wiring

_SINGULAR = 1e-12  # a smaller reciprocal condition number would leave too few digits
_MOST_DENSE = 2**23  # entries of all the maps of small signals
_DENSE_SHARE = 0.15  # of nonzeros, above which a dense matrix is the faster


def eliminate(
    wiring: Wiring, sizes: checks.SignalSizes, names: Sequence[str], sources: Sequence[Port]
) -> dict[Port, AffineMap]:
    """Each output of the named blocks, and each source, as a map of the sources end to end."""
    tears, order = _tear(wiring, sizes, names)
    known = sum(sizes[each] for each in sources)
    algebra = _Algebra(wiring, sizes, [*sources, *tears], names)
    forms = dict(algebra.unknowns)
    closing: dict[Port, AffineMap] = {}
    for name in order:
        inputs = [forms[signal] for signal in wiring.inputs_of(name)]
        for signal, form in zip(wiring.outputs_of(name), algebra.apply(name, inputs), strict=True):
            (closing if signal in tears else forms)[signal] = form
    if not tears:
        return forms
    loop = stack_rows(wiring, [closing[each] for each in tears], algebra.width)
    solution = algebra.solve(loop.matrix[:, known:], AffineMap(loop.matrix[:, :known], loop.offset))
    if solution is None:
        raise _singular(wiring, sizes, names, next(iter(tears)))
    # One at a time, so that a large matrix is freed as its successor is made.
    return {
        signal: algebra.substitute(forms.pop(signal), known, solution) for signal in list(forms)
    }


def sources_of(wiring: Wiring, names: Sequence[str]) -> list[Port]:
    """The signals that enter a set of blocks from outside."""
    inside = set(names)
    entering = (signal for name in names for signal in wiring.inputs_of(name))
    return list(dict.fromkeys(signal for signal in entering if signal.block not in inside))


def _singular(
    wiring: Wiring, sizes: checks.SignalSizes, names: Sequence[str], tear: Port
) -> InputError:
    loops = wiring.loops(names)
    if len(loops) > 1:
        for loop in loops:  # the one at fault raises the error itself
            eliminate(wiring, sizes, loop, sources_of(wiring, loop))
    loop = next(each for each in loops if tear.block in each)
    return InputError(
        f"the delay-free loop {checks.describe_cycle(wiring, loop, tear.block)} is singular: "
        "its equations have no solution, or many; put a Delay on it"
    )


def _tear(
    wiring: Wiring, sizes: checks.SignalSizes, names: Sequence[str]
) -> tuple[dict[Port, None], list[str]]:
    """Short signals whose removal leaves no cycle, and an order of the blocks without them."""
    awaited: dict[str, dict[Port, None]] = {name: {} for name in names}
    readers: dict[Port, list[str]] = defaultdict(list)
    for name in names:
        for signal in dict.fromkeys(wiring.inputs_of(name)):
            if signal.block in awaited:
                awaited[name][signal] = None
                readers[signal].append(name)
    tears: dict[Port, None] = {}
    order = [name for name in names if not awaited[name]]

    def release(signal: Port) -> None:
        for reader in readers.pop(signal, ()):
            del awaited[reader][signal]
            if not awaited[reader]:
                order.append(reader)

    stuck = list(names)[::-1]
    for done in range(len(names)):
        while done == len(order):  # go back along the signals that are awaited, until they circle
            while not awaited[stuck[-1]]:
                stuck.pop()
            name, path = stuck[-1], {}
            while name not in path:
                path[name] = next(iter(awaited[name]))
                name = path[name].block
            tear = min(list(path.values())[list(path).index(name) :], key=sizes.__getitem__)
            tears[tear] = None
            release(tear)
        for signal in wiring.outputs_of(order[done]):
            release(signal)
    return tears, order


class _Algebra:
    """Affine maps of some unknown signals. They stay sparse for as long as their blocks are.

    If the signals are short, the maps are dense: making a sparse matrix would cost the most.
    """

    def __init__(
        self,
        wiring: Wiring,
        sizes: checks.SignalSizes,
        unknowns: Sequence[Port],
        names: Sequence[str],
    ) -> None:
        self._wiring, self._sizes = wiring, sizes
        self.width = sum(sizes[each] for each in unknowns)
        lengths = [sizes[each] for name in names for each in wiring.outputs_of(name)]
        lengths += [sizes[each] for each in unknowns]
        most = min(_MOST_DENSE, wiring.dense_limit)
        self._is_dense = max(lengths, default=0) <= SMALL and sum(lengths) * self.width <= most
        identity: Any = np.eye(self.width) if self._is_dense else diagonal(1.0, self.width)
        start = 0
        self.unknowns: dict[Port, AffineMap] = {}
        for signal in unknowns:
            self.unknowns[signal] = AffineMap.linear(identity[start : start + sizes[signal]])
            start += sizes[signal]

    def apply(self, name: str, inputs: Sequence[AffineMap]) -> list[AffineMap]:
        """The outputs of a block."""
        block = self._wiring.blocks[name]
        _allow(self._wiring, block.dense_entries(), f"writing out block {name!r}")
        maps = block.affine(checks.port_sizes(self._wiring, self._sizes, name))
        if self._is_dense:
            joined, offset = stack_rows(self._wiring, inputs, self.width)
            dense = ((as_dense(matrix), shift) for matrix, shift in maps)
            return [AffineMap(M @ joined, M @ offset + shift) for M, shift in dense]
        outputs = []
        for given, shift in maps:
            matrix: Any = scipy.sparse.csr_array(given) if is_sparse(given) else np.asarray(given)
            total: Any = scipy.sparse.csr_array((matrix.shape[0], self.width))
            offset, start = np.array(shift, np.float64), 0
            for form in inputs:
                part = matrix[:, start : start + len(form.offset)]
                total = _sum(total, self._product(part, form.matrix))
                offset += part @ form.offset
                start += len(form.offset)
            outputs.append(AffineMap(_compact(self._wiring, total), offset))
        return outputs

    def _product(self, left: Any, right: Any) -> Any:
        shape = left.shape[0], right.shape[1]
        if _is_zero(left) or _is_zero(right):
            return scipy.sparse.csr_array(shape)
        if is_sparse(right):
            if is_sparse(left):
                return left @ right
            used = np.unique(right.indices)
            if len(used) < _DENSE_SHARE * shape[1]:  # one G of many reads only its own ports
                _allow(self._wiring, shape[0] * len(used))
                spread = diagonal(1.0, shape[1])[used]
                return scipy.sparse.csr_array(left @ right[:, used]) @ spread
        _allow(self._wiring, shape[0] * shape[1])
        return left @ right

    def solve(self, L: Any, rest: AffineMap) -> AffineMap | None:
        """The t for which t = L t + rest, or None if there is not just one."""
        size = L.shape[0]
        if size == 0:
            return rest
        nonzeros = L.count_nonzero() if is_sparse(L) else np.count_nonzero(L)
        if nonzeros == np.count_nonzero(L.diagonal()):
            pivots = 1 - L.diagonal()
            if (np.abs(pivots) <= _SINGULAR).any():
                return None
            inverse: Any = np.diag(1 / pivots) if self._is_dense else diagonal(1 / pivots, size)
            return AffineMap(inverse @ rest.matrix, rest.offset / pivots)
        _allow(self._wiring, size * self.width)
        # The units of the signals must not make a sound loop look singular.
        L, (units, _) = scipy.linalg.matrix_balance(as_dense(L), permute=False, separate=True)
        scale = max(1.0, float(np.linalg.norm(L, 1)))
        with warnings.catch_warnings(action="ignore", category=scipy.linalg.LinAlgWarning):
            factors = scipy.linalg.lu_factor(np.eye(size) - L, check_finite=False)
        if not scipy.linalg.lapack.dgecon(factors[0], scale)[0] > _SINGULAR:
            return None
        both = np.column_stack([as_dense(rest.matrix), rest.offset]) / units[:, np.newaxis]
        both = units[:, np.newaxis] * scipy.linalg.lu_solve(factors, both)
        return AffineMap(both[:, :-1], both[:, -1].copy())

    def substitute(self, form: AffineMap, known: int, solution: AffineMap) -> AffineMap:
        """The form, with the unknowns past the first `known` replaced by the solution."""
        on_tears = form.matrix[:, known:]
        matrix = _sum(form.matrix[:, :known], self._product(on_tears, solution.matrix))
        return AffineMap(_compact(self._wiring, matrix), form.offset + on_tears @ solution.offset)


def _allow(wiring: Wiring, entries: int, what: str = "solving the graph's affine part") -> None:
    if entries > wiring.dense_limit:
        raise InputError(
            f"{what} needs a dense matrix of {entries:,} entries, and the graph's dense_limit is "
            f"{wiring.dense_limit:,}; raise that, or simulate with a Delay on every loop"
        )


def stack_rows(wiring: Wiring, forms: Sequence[AffineMap], width: int) -> AffineMap:
    """Several maps of the same `width` inputs, one below another."""
    if len(forms) == 1:
        return forms[0]
    if not forms:
        return AffineMap.linear(np.zeros((0, width)))
    matrices: list[Any] = [each.matrix for each in forms]
    offset = np.concatenate([each.offset for each in forms])
    if all(map(is_sparse, matrices)):
        return AffineMap(_compact(wiring, scipy.sparse.vstack(matrices, format="csr")), offset)
    _allow(wiring, len(offset) * width)
    return AffineMap(np.vstack([as_dense(each) for each in matrices]), offset)


def _compact(wiring: Wiring, matrix: Any) -> Any:
    """A sparse matrix that has filled in, as a dense one."""
    entries = matrix.shape[0] * matrix.shape[1]
    filled = is_sparse(matrix) and matrix.nnz > _DENSE_SHARE * entries
    return matrix.toarray() if filled and entries <= wiring.dense_limit else matrix


def _is_zero(matrix: Any) -> bool:
    return bool(matrix.size == 0)  # the size of a sparse matrix is its number of entries


def _sum(first: Any, second: Any) -> Any:
    if _is_zero(first):
        return second
    return first if _is_zero(second) else first + second
