"""The ARock solvers, and the parts from which to make one's own."""

from abc import abstractmethod
from dataclasses import dataclass, replace

from sigflow._jit import Matrix, Vector, kernel
from sigflow.operators.base import Estimate
from sigflow.operators.coordinates import CoordinateOperator
from sigflow.operators.shared import CachedProduct
from sigflow.operators.splittings.associative_array import StoredArray, TunedArray
from sigflow.operators.splittings.douglas_rachford.large_cones import douglas_rachford
from sigflow.operators.splittings.douglas_rachford.self_dual import SelfDualDouglasRachford
from sigflow.operators.splittings.fista import CompositeFista, EmbeddedFista
from sigflow.operators.splittings.forward_backward import ForwardBackward
from sigflow.operators.splittings.parts.composite import refuse_outer
from sigflow.operators.splittings.primal_dual.bounded import BoundedPrimalDual
from sigflow.operators.splittings.primal_dual.composite import CompositePrimalDual
from sigflow.operators.splittings.primal_dual.overlapping import OverlappingPrimalDual
from sigflow.operators.splittings.projected_gradient import GradientProjection
from sigflow.problems.base import Problem
from sigflow.problems.composite import Composite
from sigflow.runtime.base import Runtime
from sigflow.runtime.options import Schedule, require_switch
from sigflow.runtime.schedule import schedule
from sigflow.solving.methods.base import Method, Resources

__all__ = [
    "DRS",
    "FISTA",
    "PDS",
    "CachedProduct",
    "CoordinateMethod",
    "CoordinateOperator",
    "Estimate",
    "GraphAsync",
    "Matrix",
    "OverlappingPDS",
    "ProjectedGradient",
    "SelfDualDRS",
    "Vector",
    "kernel",
]


@dataclass(frozen=True, kw_only=True)
class CoordinateMethod(Schedule, Method):
    """A method that updates a block at a time, on any runtime. A subclass gives `operator`.

    Every such method takes the keywords `runtime`, `order`, `probabilities`, `block_size`,
    `relaxation`, `staleness`, `slowdown`, `refresh` and `timeline`.
    """

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if not hasattr(cls, "name"):
            cls.name = cls.__name__  # for the Result; `solve` knows only names that were declared

    @abstractmethod
    def operator(self, problem: Problem) -> CoordinateOperator:
        """The update rule for this problem. Raise `InputError` if the problem does not suit."""

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        return schedule(self.operator(problem), self, resources.workers, resources.seed)


@dataclass(frozen=True, kw_only=True)
class _Splitting(CoordinateMethod):
    plain: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_switch("plain", self.plain)


class DRS(_Splitting):
    """Douglas–Rachford splitting: v = prox(d), u = project(2 v − d), d ← d + η (u − v).

    It takes any problem. `plain=True` leaves out the scaling, the anchor and the retuning.

    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([3, 2], [[1, 1], [2, 1]], row_upper=[4, 6], lower=0, maximize=True)
    >>> sf.solve(lp, sf.methods.DRS(runtime="threads"), workers=2).x.round(3)
    array([2., 2.])
    """

    name = "drs"

    def operator(self, problem: Problem) -> CoordinateOperator:

        return douglas_rachford(problem.async_form(), self.plain)


class SelfDualDRS(_Splitting):
    """Douglas–Rachford on a linear program's self-dual embedding, which always has a solution.

    >>> import sigflow as sf
    >>> print(sf.solve(sf.LinearProgram([1], [[1]], row_upper=-1, lower=0), "drs-self-dual").status)
    infeasible
    """

    name = "drs-self-dual"

    def operator(self, problem: Problem) -> CoordinateOperator:

        return SelfDualDouglasRachford(problem.async_form(), self.plain)


class PDS(_Splitting):
    """Primal-dual splitting: s⁺ = prox(s + γ A x), x⁺ = prox(x − τ Aᵀ(2 s⁺ − s)).

    Nothing is factored. `plain=True` keeps Pock and Chambolle's diagonal steps, and leaves out
    the anchor, the restarts and the balancing of τ against γ.

    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([1, 2], [[1, 1]], row_lower=1, lower=0)
    >>> sf.solve(lp, sf.methods.PDS(runtime="simulated", staleness=4)).x.round(3)
    array([1., 0.])
    """

    name = "pds"

    def operator(self, problem: Problem) -> CoordinateOperator:

        if isinstance(problem, Composite):
            return CompositePrimalDual(problem, self.plain)
        return BoundedPrimalDual(problem.async_form(), self.plain)


class OverlappingPDS(_Splitting):
    """`PDS` in which each column also moves the duals of its rows, by a share of s⁺ − s."""

    name = "pds-overlap"

    def operator(self, problem: Problem) -> CoordinateOperator:

        return OverlappingPrimalDual(problem.async_form(), self.plain)


class ProjectedGradient(_Splitting):
    """z ← proj(z − λ ∇g(z)), for a `Composite` or a linear program's self-dual embedding.

    `plain=True` takes one step size, 1/L, and no extrapolation.
    """

    name = "projected-gradient"

    def operator(self, problem: Problem) -> CoordinateOperator:

        if isinstance(problem, Composite):
            refuse_outer(self.name, problem)
            return ForwardBackward(problem)
        return GradientProjection(problem.async_form(), self.plain)


class FISTA(_Splitting):
    """`ProjectedGradient` with momentum k/(k + 3), and restarts unless `plain`.

    Its "auto" runtime is the synchronous one. On the others it has no proof, and may stop at a
    limit.
    """

    name = "fista"

    def build(self, problem: Problem, resources: Resources) -> Runtime:
        if self.runtime != "auto" or self.staleness or self.probabilities:
            return super().build(problem, resources)
        operator = self.operator(problem)
        workers = resources.workers if operator.gains_from_threads() else 1
        return schedule(operator, replace(self, runtime="synchronous"), workers, resources.seed)

    def operator(self, problem: Problem) -> CoordinateOperator:

        if isinstance(problem, Composite):
            refuse_outer(self.name, problem)
            return CompositeFista(problem, self.plain)
        return EmbeddedFista(problem.async_form(), self.plain)


class GraphAsync(_Splitting):
    """The associative array: look up dₖ and cₖ, and increment by δ = m(dₖ) − cₖ.

    It takes a problem or a graph. The ports of one G block are equilibrated and retuned, with G
    in factored form. `plain=True` stores G′ and d, and adds δ times a column of G′ to d.

    >>> import sigflow as sf
    >>> pursuit = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])
    >>> sf.solve(pursuit, sf.methods.GraphAsync(plain=True)).x.round(3) + 0.0
    array([0., 1., 0.])
    """

    name = "graph-async"

    def operator(self, problem: Problem) -> CoordinateOperator:
        from sigflow.graph.reduction import reduce_loop
        from sigflow.graph.synthesis import synthesize
        from sigflow.solving.fixed_point import GraphFixedPoint

        if isinstance(problem, GraphFixedPoint):
            return StoredArray(problem.loop, self.plain)
        if self.plain:
            return StoredArray(reduce_loop(synthesize(problem, p=1.0)), plain=True)
        return TunedArray(problem.async_form())
