"""`linprog`: SciPy's arguments and result, on our solver."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse

from sigflow._inputs import AnyMatrix, Array, InputError, as_bound, as_matrix, as_vector
from sigflow.problems.linear import LinearProgram
from sigflow.problems.result import Progress, Result, Status
from sigflow.solving.solver import solve

_SciPyResult: Any = scipy.optimize.OptimizeResult
_SCIPY_METHODS = {"highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex"}
_KEYWORDS = {"maxiter": "max_iterations", "disp": "progress"} | {
    name: name for name in ("time_limit", "workers", "seed", "vertex")
}
_TOLERANCES = (
    "tol",
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
_OUTCOMES = {
    Status.OPTIMAL: (0, "An optimal solution was found."),
    Status.ITERATION_LIMIT: (1, "The iteration limit was reached."),
    Status.TIME_LIMIT: (1, "The time limit was reached."),
    Status.INTERRUPTED: (1, "The solve was interrupted."),
    Status.INFEASIBLE: (2, "The problem is infeasible."),
    Status.UNBOUNDED: (3, "The problem is unbounded."),
    Status.DIVERGED: (4, "The iteration diverged."),
}
_CONSTRAINTS = ("ineqlin", "eqlin", "lower", "upper")


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: Any = "auto",
    callback: Callable[[Any], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> Any:
    """Minimise cᵀx subject to A_ub x ≤ b_ub, A_eq x = b_eq and the bounds, as SciPy's does.

    `method` is one of ours; SciPy's names all mean `"auto"`. The options are `maxiter`,
    `time_limit`, `disp`, `workers`, `seed`, `vertex`, and `tol` or HiGHS's tolerances, of which the
    least counts. `x0` is a warm start. Integer variables are refused. The solution is a vertex,
    unless the option `vertex` is False or the `message` says otherwise.

    The result is an `OptimizeResult` with `x`, `fun`, `slack`, `con`, `success`, `status`,
    `message`, `nit`, and the `residual` and `marginals` of `ineqlin`, `eqlin`, `lower` and
    `upper`. `status` is 0 if optimal, 1 at a limit or a stall, 2 if infeasible, 3 if unbounded
    and 4 if diverged. It also has a Result's `certificate` and `vertex`, with A_ub's rows before
    A_eq's.

    >>> import sigflow as sf
    >>> found = sf.linprog([-3, -2], A_ub=[[1, 1], [2, 1]], b_ub=[4, 6])
    >>> found.x, found.ineqlin.marginals
    (array([2., 2.]), array([-1., -1.]))
    """
    c = as_vector("c", c)
    if integrality is not None and _has_integers(integrality, len(c)):
        raise InputError("integrality must be all zero: integer variables are not supported")
    A_ub, b_ub = _rows("ub", A_ub, b_ub, len(c))
    A_eq, b_eq = _rows("eq", A_eq, b_eq, len(c))
    lower, upper = _bounds(bounds, len(c))
    problem = LinearProgram(
        c,
        _stacked(A_ub, A_eq),
        row_lower=np.append(np.full(len(b_ub), -np.inf), b_eq),
        row_upper=np.append(b_ub, b_eq),
        lower=lower,
        upper=upper,
    )
    keywords: dict[str, Any] = {"vertex": True} | _keywords(options or {})
    if x0 is not None:
        keywords["warm_start"] = as_vector("x0", x0, len(c))
    if callback is not None:
        keywords["callback"] = _observer(callback, problem, len(b_ub))
    is_scipys = isinstance(method, str) and method.lower() in _SCIPY_METHODS
    return _translated(
        solve(problem, "auto" if is_scipys else method, **keywords), problem, len(b_ub)
    )


def _has_integers(integrality: Any, size: int) -> bool:
    """As in SciPy, one entry stands for every variable."""
    kinds = as_vector("integrality", integrality)
    return bool((kinds if len(kinds) <= 1 else as_vector("integrality", kinds, size)).any())


def _rows(kind: str, A: Any, b: Any, columns: int) -> tuple[AnyMatrix, Array]:
    matrix = as_matrix(f"A_{kind}", A, columns)
    rows = matrix.shape[0]
    if b is None and rows:
        raise InputError(f"b_{kind} is missing, though A_{kind} has {rows} rows")
    if A is None and b is not None and np.size(b):
        raise InputError(f"A_{kind} is missing, though b_{kind} is given")
    return matrix, as_vector(f"b_{kind}", [] if b is None else b, rows, infinite=True)


def _stacked(top: AnyMatrix, bottom: AnyMatrix) -> Any:
    if not top.shape[0] or not bottom.shape[0]:
        return top if top.shape[0] else bottom
    if isinstance(top, np.ndarray) and isinstance(bottom, np.ndarray):
        return np.vstack([top, bottom])
    return scipy.sparse.vstack([scipy.sparse.csr_array(top), scipy.sparse.csr_array(bottom)])


def _bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    pairs = bounds if isinstance(bounds, np.ndarray) else np.array(bounds, dtype=object)
    if bounds is None or pairs.size == 0:
        pairs = np.array([0.0, np.inf])
    pairs = np.asarray(pairs)
    if pairs.shape in ((2,), (1, 2), (2, 1)):
        pairs = np.broadcast_to(pairs.ravel(), (size, 2))
    if pairs.shape != (size, 2):
        raise InputError(
            f"bounds must be one pair (lower, upper) or {size} pairs, but has shape {pairs.shape}"
        )
    lower, upper = pairs.T.tolist() if pairs.dtype == object else pairs.T
    return (
        as_bound("bounds' lower", lower, size, -np.inf),
        as_bound("bounds' upper", upper, size, np.inf),
    )


def _keywords(options: Mapping[str, Any]) -> dict[str, Any]:
    given = {name: value for name, value in options.items() if value is not None}
    keywords = {ours: given[theirs] for theirs, ours in _KEYWORDS.items() if theirs in given}
    if tolerances := [given[name] for name in _TOLERANCES if name in given]:
        keywords["tol"] = min(tolerances)
    if unused := sorted(given.keys() - {*_KEYWORDS, *_TOLERANCES}):
        warnings.warn(
            f"these options have no effect: {unused}", scipy.optimize.OptimizeWarning, stacklevel=3
        )
    return keywords


def _observer(
    callback: Callable[[Any], object], problem: LinearProgram, inequalities: int
) -> Callable[[Progress], None]:
    if not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")

    def observe(progress: Progress) -> None:
        state = {
            "success": False,
            "status": 0,
            "message": "",
            "phase": 1,
            "nit": progress.iterations,
        }
        callback(_SciPyResult(_point(problem, inequalities, progress) | state))

    return observe


def _point(problem: LinearProgram, inequalities: int, found: Progress | Result) -> dict[str, Any]:
    slack, con = np.split(problem.row_upper - problem.A @ found.x, [inequalities])
    return {"x": found.x, "fun": found.objective, "slack": slack, "con": con}


def _translated(result: Result, problem: LinearProgram, inequalities: int) -> Any:
    status, message = _OUTCOMES[result.status]
    if result.stalled:
        message = f"{result.message.capitalize()}."
    if reason := result.details.get("no_vertex"):
        message += f" It is not known to be a vertex: {reason}."
    point = _point(problem, inequalities, result)
    costs = result.reduced_costs
    residuals = point["slack"], point["con"], result.x - problem.lower, problem.upper - result.x
    marginals = (
        *np.split(result.y, [inequalities]),
        np.where(np.isfinite(problem.lower), np.maximum(costs, 0.0), 0.0),
        np.where(np.isfinite(problem.upper), np.minimum(costs, 0.0), 0.0),
    )
    constraints = {
        name: {"residual": residual, "marginals": marginal}
        for name, residual, marginal in zip(_CONSTRAINTS, residuals, marginals, strict=True)
    }
    if result.certificate is not None:  # SciPy gives no point then
        point = dict.fromkeys(point)
        constraints = {name: dict.fromkeys(fields) for name, fields in constraints.items()}
    return _SciPyResult(
        **point,
        **{name: _SciPyResult(fields) for name, fields in constraints.items()},
        success=status == 0,
        status=status,
        message=message,
        nit=result.iterations,
        crossover_nit=result.details.get("crossover_steps", 0),
        certificate=result.certificate,
        vertex=result.vertex,
    )
