"""The asynchronous form: a separable cost on the ports of one linear block."""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from sigflow._inputs import AnyMatrix, InputError, as_count, as_matrix, as_vector
from sigflow.linalg.maps import LinearMap, StoredMatrix
from sigflow.nonlinearities.base import Nonlinearity
from sigflow.nonlinearities.linear import Box, Fixed
from sigflow.nonlinearities.stack import stack
from sigflow.problems.base import Problem
from sigflow.problems.convexity import as_curvature

Variables: TypeAlias = Mapping[str, Nonlinearity | tuple[int, Nonlinearity]]


class Variable(NamedTuple):
    """A named run of ports, and the function on it."""

    name: str
    size: int
    function: Nonlinearity


class AsyncForm(Problem):
    """Minimise Σ fⱼ(zⱼ) + ½ z₁ᵀP z₁ subject to B z₁ = z₂, with inputs z₁ and outputs z₂.

    Args:
        B: A dense or sparse matrix, or a fast transform.
        inputs: For each name, in order, a nonlinearity or `(size, nonlinearity)`. One variable
            may leave its size open, and takes the entries that remain.
        outputs: The same, for B's rows.
        quadratic: P, if there is one.

    A Result's x is the inputs, and its y the objective's derivative by a shift of each output.

    >>> import sigflow as sf
    >>> from sigflow.nonlinearities import Abs, Fixed
    >>> form = sf.AsyncForm([[1.0, 2.0]], inputs={"x": Abs()}, outputs={"b": Fixed(4)})
    >>> round(sf.solve(form).objective, 4)
    2.0
    """

    B: "AnyMatrix | LinearMap"
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    quadratic: "AnyMatrix | None"

    def __init__(
        self, B: Any, inputs: Variables, outputs: Variables, *, quadratic: Any = None
    ) -> None:
        B = B if isinstance(B, LinearMap) else as_matrix("B", B)
        P = None if quadratic is None else as_curvature("quadratic", quadratic, B.shape[1])
        self._assemble(B, inputs, outputs, P)

    @classmethod
    def trusting(
        cls,
        B: "AnyMatrix | LinearMap",
        inputs: Variables,
        outputs: Variables,
        quadratic: "AnyMatrix | None" = None,
    ) -> Self:
        """A form that shares matrices which have been checked already."""
        form = cls.__new__(cls)
        form._assemble(B, inputs, outputs, quadratic)
        return form

    @classmethod
    def of_intervals(cls, B: Any, ports: Box, quadratic: Any = None) -> Self:
        """A form whose x and z share a full-length `Box`. Nothing is checked."""
        form, (rows, columns) = cls.__new__(cls), B.shape
        lower, upper, cost = ports.lower, ports.upper, ports.cost
        x = Box.trusting(lower[:columns], upper[:columns], cost[:columns])
        z = Box.trusting(lower[columns:], upper[columns:], cost[columns:])
        form.inputs, form.outputs = (Variable("x", columns, x),), (Variable("z", rows, z),)
        form.B, form.quadratic, form._ports = B, quadratic, ports
        return form

    def with_matrices(self, B: Any, quadratic: Any) -> "AsyncForm":
        """The same variables, with B and P held in another way."""
        form = AsyncForm.__new__(AsyncForm)
        vars(form).update(vars(self), B=B, quadratic=quadratic)
        return form

    def _assemble(self, B: Any, inputs: Variables, outputs: Variables, quadratic: Any) -> None:
        self.B, self.quadratic = B, quadratic
        self.inputs = _lay_out("inputs", inputs, B.shape[1], "columns")
        self.outputs = _lay_out("outputs", outputs, B.shape[0], "rows")
        if shared := inputs.keys() & outputs.keys():
            raise InputError(f"{min(shared)!r} names both an input and an output")

    @property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.B.shape
        return rows, columns

    @property
    def is_stored(self) -> bool:
        """Whether B's entries are at hand, and not only its products."""
        return isinstance(self.B, StoredMatrix) or not isinstance(self.B, LinearMap)

    def ports(self) -> Nonlinearity:
        """The function of all the ports: inputs, then outputs."""
        return self._ports

    @functools.cached_property
    def _ports(self) -> Nonlinearity:
        return _stacked(self.inputs + self.outputs)

    def sides(self) -> tuple[Nonlinearity, Nonlinearity]:
        """The function of all the inputs, and that of all the outputs."""
        return _stacked(self.inputs), _stacked(self.outputs)

    def async_form(self) -> Self:
        return self

    def replace(self, **changes: Any) -> Self:
        """A copy in which the named variables have other nonlinearities, or if fixed, values."""
        for name, _, function in self.inputs + self.outputs:
            if isinstance(function, Fixed) and _is_values(changes.get(name)):
                changes[name] = Fixed(as_vector(name, changes[name]))
        if unknown := changes.keys() - {each.name for each in self.inputs + self.outputs}:
            raise InputError(f"the form has no variable named {min(unknown)!r}")
        inputs, outputs = (
            {each.name: (each.size, changes.get(each.name, each.function)) for each in side}
            for side in (self.inputs, self.outputs)
        )
        return self.trusting(self.B, inputs, outputs, self.quadratic)

    def has_structure_of(self, earlier: Problem) -> bool:
        return isinstance(earlier, AsyncForm) and self.B is earlier.B

    def without_objective(self) -> Self:
        search = self.replace(
            **{
                each.name: Box(each.function.lower, each.function.upper)
                for each in self.inputs + self.outputs
                if isinstance(each.function, Box)
            }
        )
        search.quadratic = None
        return search


def _is_values(given: Any) -> bool:
    is_array = isinstance(given, list | np.ndarray)
    return is_array and not any(isinstance(each, Nonlinearity) for each in np.ravel(given)[:2])


def _stacked(variables: tuple[Variable, ...]) -> Nonlinearity:
    return stack([each.function for each in variables], [each.size for each in variables])


def _lay_out(side: str, variables: Variables, total: int, unit: str) -> tuple[Variable, ...]:
    if not isinstance(variables, Mapping):
        raise InputError(f"{side} must map each variable's name to its nonlinearity")
    declared = {name: _declared(f"{side}[{name!r}]", given) for name, given in variables.items()}
    unsized = [name for name, (size, _) in declared.items() if size is None]
    if len(unsized) > 1:
        raise InputError(f"{side} {unsized} have no size; give them as (size, nonlinearity)")
    taken = sum(size or 0 for size, _ in declared.values())
    if taken > total or (taken < total and not unsized):
        raise InputError(f"{side} have {taken} entries in all, but B has {total} {unit}")
    sizes = {name: total - taken if size is None else size for name, (size, _) in declared.items()}
    return tuple(
        Variable(name, sizes[name], function.sized(sizes[name]))
        for name, (_, function) in declared.items()
    )


def _declared(name: str, given: Any) -> tuple[int | None, Nonlinearity]:
    match given:
        case Nonlinearity():
            return given.size, given
        case type() if issubclass(given, Nonlinearity):
            raise InputError(f"{name} is a class; call it, as in {given.__name__}()")
        case (size, Nonlinearity() as function):
            return as_count(f"the size of {name}", size), function
    raise InputError(f"{name} must be a nonlinearity or (size, nonlinearity), not {given!r}")
