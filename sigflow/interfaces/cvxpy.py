"""sigflow as a solver for CVXPY, which the extra `cvxpy` installs."""

import inspect
from typing import Any, ClassVar

from cvxpy import settings
from cvxpy.constraints import SOC, ExpCone, NonNeg, PowCone3D, SvecPSD, Zero
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.utilities.psd_utils import TriangleKind

from sigflow import __version__
from sigflow._inputs import InputError
from sigflow.interfaces._stuffed import Stuffed, Translation, translate
from sigflow.problems.result import Result, Status
from sigflow.solving.solver import Solver

__all__ = ["SigflowSolver"]

_OPTIONS = [
    name for name in inspect.signature(Solver).parameters if name not in ("problem", "warm_start")
]
_FOR_CVXPY = ("use_quad_obj",)
_STATUSES = {
    Status.OPTIMAL: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.INTERRUPTED: settings.USER_LIMIT,
    Status.DIVERGED: settings.SOLVER_ERROR,
}


class SigflowSolver(ConicSolver):
    """Solves CVXPY's linear, quadratic and cone programs: all that have no integer variables.

    The options of `sigflow.solve` go here, or to `problem.solve`, which overrides them. When
    parameters change, the next solve starts from the last; it keeps its factorisation too if no
    matrix has changed. `problem.solver_stats.extra_stats` is sigflow's own Result.

    >>> import cvxpy as cp
    >>> x = cp.Variable(2)
    >>> problem = cp.Problem(cp.Minimize(cp.norm(x - [3, 4])), [x <= 0])
    >>> print(round(problem.solve(solver=SigflowSolver()), 4))
    5.0
    """

    SUPPORTED_CONSTRAINTS: ClassVar = [Zero, NonNeg, SOC, SvecPSD, ExpCone, PowCone3D]
    EXP_CONE_ORDER: ClassVar = [0, 1, 2]
    BOUNDED_VARIABLES = True
    # The upper triangle by columns is the lower one by rows.
    PSD_TRIANGLE_KIND = TriangleKind.UPPER
    PSD_SQRT2_SCALING = True

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = _checked(options)

    # CVXPY keeps a compiled problem, and the last solve, only while the solver stays equal.
    def __eq__(self, other: object) -> bool:
        return isinstance(other, SigflowSolver) and self._options == other._options

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "SIGFLOW"

    def import_solver(self) -> None:
        """It is imported already."""

    def supports_quad_obj(self) -> bool:
        return True

    def cite(self, data: Any) -> str:
        return f"@misc{{sigflow,\n  title = {{sigflow}},\n  note = {{Version {__version__}}}\n}}\n"

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """The conic data, with the constant and the counts that CVXPY gives its solvers of QPs."""
        data, inverse_data = super().apply(problem)
        dims = data[self.DIMS]
        counts = {"n_eq": dims.zero, "n_ineq": dims.nonneg}
        return data | counts | {settings.OFFSET: inverse_data[settings.OFFSET]}, inverse_data

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[Translation, Result]:
        options = {"progress": verbose} | self._options | _checked(solver_opts or {})
        translation = translate(_stuffed(data))
        cache = {} if solver_cache is None else solver_cache
        earlier = cache.pop(self.name(), None)
        solver = _solver(translation, options, earlier if warm_start else None)
        result = solver.solve()
        if _STATUSES[result.status] in settings.SOLUTION_PRESENT:
            cache[self.name()] = solver, options
        return translation, result

    def invert(self, solution: tuple[Translation, Result], inverse_data: Any) -> Any:
        translation, result = solution
        status = _STATUSES[result.status]
        statistics = {
            settings.SOLVE_TIME: result.seconds,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        if status in (settings.UNBOUNDED, settings.SOLVER_ERROR):
            return failure_solution(status, statistics)
        constraints = inverse_data[self.EQ_CONSTR] + inverse_data[self.NEQ_CONSTR]
        duals = utilities.get_dual_values(
            translation.duals(result), utilities.extract_dual_value, constraints
        )
        if status == settings.INFEASIBLE:
            return failure_solution(status, statistics, duals)
        primal = {inverse_data[self.VAR_ID]: translation.primal(result)}
        return Solution(status, result.objective, primal, duals, statistics)


def _stuffed(data: dict[str, Any]) -> Stuffed:
    """CVXPY puts b − A x in the cones."""
    dims = data[ConicSolver.DIMS]
    return Stuffed(
        P=data.get(settings.P),
        c=data[settings.C],
        offset=float(data[settings.OFFSET]),
        A=-data[settings.A],
        b=-data[settings.B],
        lower=data.get(settings.LOWER_BOUNDS),
        upper=data.get(settings.UPPER_BOUNDS),
        zero=dims.zero,
        nonnegative=dims.nonneg,
        second_order=tuple(dims.soc),
        semidefinite=tuple(dims.psd),
        exponential=dims.exp,
        powers=tuple(dims.p3d),
    )


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    if unknown := options.keys() - {*_OPTIONS, *_FOR_CVXPY}:
        raise InputError(f"sigflow has no option {min(unknown)!r}; it has {', '.join(_OPTIONS)}")
    return {name: value for name, value in options.items() if name in _OPTIONS}


def _solver(
    translation: Translation, options: dict[str, Any], earlier: tuple[Solver, dict[str, Any]] | None
) -> Solver:
    """The earlier solver if only vectors have changed, or a new one that starts where it ended."""
    problem = translation.problem
    if earlier is None or earlier[0].problem.shape != problem.shape:
        return Solver(problem, **options)
    solver, earlier_options = earlier
    changes = translation.changes_from(solver.problem)
    if changes is None or options != earlier_options:
        return Solver(problem, warm_start=solver.result, **options)
    if changes:
        solver.update(**changes)
    return solver
