"""A user's plain Python functions, compiled into nonlinearities."""

import types
from collections.abc import Callable
from typing import Any, Self

import numba
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from sigflow._inputs import InputError
from sigflow._jit import Vector, kernel
from sigflow.nonlinearities.base import Nonlinearity, Separable
from sigflow.nonlinearities.probing import passes_as_convex

__all__ = ["Custom", "CustomVector"]

_REMEDY = "give it convex=False"


class Custom(Separable):
    """A convex function of each entry, from its prox in plain Python.

    Args:
        prox: `prox(d, step)` is the z that minimises f(z) + (z − d)² / (2 step).
        value: `value(z)` is f(z). A solve needs it, and a simulation does not.
        convex: False declares that f is not convex. It then simulates as usual, but `analyze`
            proves nothing of its loop, and a solve ends `stationary` at best. A prox that is seen
            to expand is treated in the same way, with a warning.

    The functions may use `math`, NumPy and other plain functions, as far as Numba compiles them.
    Global and enclosed values are read once, here.

    >>> def hinge(d, step):
    ...     return d if d < 0 else max(d - step, 0)
    >>> Custom(hinge, value=lambda z: max(z, 0)).proximal([-1.0, 0.5, 3.0])
    array([-1.,  0.,  2.])
    """

    entry_prox: Callable[[float, float], float]
    entry_value: Callable[[float], float]
    convex = True

    def __init__(
        self,
        prox: Callable[[float, float], float],
        value: Callable[[float], float] | None = None,
        *,
        convex: bool = True,
    ) -> None:
        self._name, self.convex = _name_of(prox), bool(convex)
        user_prox = _jitted("prox", prox)
        _link(self, "entry_prox", prox, lambda d, step: numba.float64(user_prox(d, step)))
        if value is not None:
            user_value = _jitted("value", value)
            _link(self, "entry_value", value, lambda z: numba.float64(user_value(z)))
        self._is_convex = self.convex and passes_as_convex(
            f"Custom({_source_name(prox)})", self.prox, 1, separable=True, remedy=_REMEDY
        )

    @property
    def label(self) -> str:
        return self._name

    @kernel
    def prox_at(self, index: int, point: float, step: float) -> float:
        return self.entry_prox(point, step)

    @kernel
    def _total(self, z: Vector) -> float:
        total = 0.0
        for entry in z:
            total += self.entry_value(entry)
        return total

    def _value(self, z: Vector) -> float:
        if "entry_value" not in vars(self):
            raise _no_value(self)
        return self._total(z)


class CustomVector(Nonlinearity):
    """A convex function of a whole vector, from its prox in plain Python.

    It takes the arguments of `Custom`, but d and z are vectors; the step is still a number.

    >>> import numpy as np
    >>> CustomVector(lambda d, step: d - np.mean(d)).proximal([1.0, 3.0])
    array([-1.,  1.])
    """

    vector_prox: Callable[[Vector, float, Vector], None]
    convex = True

    def __init__(
        self,
        prox: Callable[[Vector, float], Any],
        value: Callable[[Vector], float] | None = None,
        *,
        convex: bool = True,
    ) -> None:
        self._name, self._user_value = _name_of(prox), value
        user_prox = _jitted("prox", prox)
        _link(
            self, "vector_prox", prox, lambda d, step, out: _store(user_prox(d.copy(), step), out)
        )
        self.convex = self._is_convex = bool(convex)
        self._title = f"CustomVector({_source_name(prox)})"
        self._tried_sizes = set[int]()

    def sized(self, size: int) -> Self:
        """Only now is the size known at which the prox can be tried."""
        if self._is_convex and size not in self._tried_sizes:
            self._tried_sizes.add(size)
            self._is_convex = passes_as_convex(
                self._title, self.prox, size, separable=False, remedy=_REMEDY
            )
        return self

    @property
    def label(self) -> str:
        return self._name

    @kernel
    def prox(self, point: Vector, step: Vector, out: Vector) -> None:
        if len(point):
            self.vector_prox(point, step[0], out)

    def _value(self, z: Vector) -> float:
        if self._user_value is None:
            raise _no_value(self)
        return float(self._user_value(z.copy()))


def as_response(function: Callable[[Any], Any], *, vector: bool) -> Nonlinearity:
    """Any map c = function(d), held where a nonlinearity holds its prox. It need not be one."""
    user = _jitted("function", function)
    response: Custom | CustomVector
    if vector:
        response = CustomVector.__new__(CustomVector)
        response._user_value = None
        _link(response, "vector_prox", function, lambda d, step, out: _store(user(d.copy()), out))
    else:
        response = Custom.__new__(Custom)
        _link(response, "entry_prox", function, lambda d, step: numba.float64(user(d)))
    response._name = _name_of(function)
    return response


@kernel
def _store(values: Any, out: Vector) -> None:
    if len(values) != len(out):
        raise InputError("a function of a vector must return as many entries as it is given")
    for i in range(len(out)):
        out[i] = values[i]


def _no_value(function: Nonlinearity) -> InputError:
    return InputError(f"the objective needs f itself, and {function.label} was given no value=")


def _source_name(function: Any) -> str:
    return str(getattr(function, "__name__", "m"))


def _name_of(function: Any) -> str:
    name = _source_name(function)
    return "m" if name == "<lambda>" else name


def original_of(record: Nonlinearity, field: str) -> Any:
    """The user's function in a field, if any. A pickle drops it, and leaves what was compiled."""
    compiled = vars(record).get(field)
    return getattr(compiled, "original", compiled)


def _link(record: Nonlinearity, field: str, original: Any, adapter: Callable[..., Any]) -> None:
    """Compile the adapter into a field of the record, or say what Numba could not compile."""
    try:
        compiled: Any = kernel(adapter)
        compiled.original = original
        setattr(record, field, compiled)
    except (NumbaError, UnsupportedBytecodeError, TypeError) as error:
        lines = [line.strip() for line in str(error).splitlines()]
        causes = [line for line in lines if line and not line.startswith("Failed in")]
        raise InputError(
            f"{getattr(original, '__name__', original)} cannot be compiled: {' '.join(causes[:3])}"
        ) from error


def _jitted(name: str, function: Any) -> Any:
    if not callable(function):
        raise InputError(f"{name} must be a function, not {function!r}")
    if not isinstance(function, types.FunctionType):
        return function  # a builtin or a compiled function, which Numba may know as it is
    return _with_helpers(function, {})


def _with_helpers(function: types.FunctionType, done: dict[Any, Any]) -> Any:
    """A lazily compiled copy of the function, in which the plain functions it calls are too."""

    def linked(value: Any) -> Any:
        is_plain = isinstance(value, types.FunctionType) and not _numba_knows(value)
        return _with_helpers(value, done) if is_plain else value

    if function not in done:
        code, scope = function.__code__, dict(function.__globals__)
        cells = tuple(types.CellType() for _ in code.co_freevars)
        twin = types.FunctionType(code, scope, function.__name__, function.__defaults__, cells)
        done[function] = numba.njit(twin, nogil=True, error_model="numpy", boundscheck=True)
        scope.update({name: linked(scope[name]) for name in _names_in(code) if name in scope})
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = linked(original.cell_contents)
    return done[function]


def _numba_knows(function: types.FunctionType) -> bool:
    return (function.__module__ or "").partition(".")[0] in ("numba", "numpy", "scipy")


def _names_in(code: types.CodeType) -> set[str]:
    inner = (each for each in code.co_consts if isinstance(each, types.CodeType))
    return set(code.co_names).union(*map(_names_in, inner))
