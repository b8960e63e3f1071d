"""Each solver behind one interface. Only the call that a function returns is timed."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.generators import SparseRecovery
from benchmarks.harness.child import Prepare
from benchmarks.harness.rule import Answer, Settings, is_quadratic

Solve: TypeAlias = Callable[[], Answer]

_ENDLESS = 10**9


class Contender(NamedTuple):
    """A name for the tables, and a function that a child process can import."""

    name: str
    prepare: Prepare


def sigflow(name: str = "sigflow", **options: Any) -> Contender:
    """Our own solver, with any keywords of `solve`."""
    return Contender(name, functools.partial(_sigflow, **options))


def _sigflow(problem: Any, settings: Settings, **options: Any) -> Solve:
    recovers = isinstance(problem, SparseRecovery)
    model = sf.models.basis_pursuit(problem.A, problem.b) if recovers else problem
    asked: dict[str, Any] = {"time_limit": settings.seconds, "workers": settings.threads} | options

    def solve(tol: float = settings.tol) -> Answer:
        result = sf.solve(model, **{"tol": tol, **asked})
        return Answer(
            "stalled" if result.stalled else str(result.status), result.x, result.iterations
        )

    return _to_the_error(solve, problem, settings) if recovers else solve


def _to_the_error(
    solve: Callable[[float], Answer], problem: SparseRecovery, settings: Settings
) -> Solve:
    """No solver's tolerance is on x itself, so each gets the loosest that brings x near enough."""
    allowed = settings.objective_error * np.linalg.norm(problem.solution)
    for factor in (10, 3, 1, 0.3, 0.1, 0.03, 0.01, 0.001):
        tol = factor * settings.objective_error
        answer = solve(tol)
        if answer.status != "optimal" or np.linalg.norm(answer.x - problem.solution) <= allowed:
            break
    return functools.partial(solve, tol)


def _highs(problem: Any, settings: Settings, solver: str = "simplex") -> Solve:
    import highspy

    highspy.Highs.resetGlobalScheduler(True)  # or it refuses a count of threads unlike the last
    A, model = scipy.sparse.csc_array(problem.A), highspy.HighsModel()
    lp, matrix, hessian = model.lp_, model.lp_.a_matrix_, model.hessian_
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = _cost(problem), problem.lower, problem.upper
    lp.row_lower_, lp.row_upper_ = problem.row_lower, problem.row_upper
    matrix.start_, matrix.index_, matrix.value_ = A.indptr, A.indices, A.data
    if is_quadratic(problem):
        P = scipy.sparse.csc_array(_upper_curvature(problem).T)
        hessian.dim_ = P.shape[0]
        hessian.start_, hessian.index_, hessian.value_ = P.indptr, P.indices, P.data
    options = {
        "output_flag": False,
        "solver": "choose" if is_quadratic(problem) else solver,
        "threads": settings.threads,
        "time_limit": float(settings.seconds),
        "primal_feasibility_tolerance": settings.tol,
        "dual_feasibility_tolerance": settings.tol,
        "ipm_optimality_tolerance": settings.tol,
    }

    def solve() -> Answer:
        highs = highspy.Highs()
        for name, value in options.items():
            highs.setOptionValue(name, value)
        highs.passModel(model)
        highs.run()
        status = highs.modelStatusToString(highs.getModelStatus()).lower()
        info = highs.getInfo()
        iterations = max(info.simplex_iteration_count, info.ipm_iteration_count)
        return Answer(status, highs.getSolution().col_value, iterations)

    return solve


def _pdlp(problem: Any, settings: Settings) -> Solve:
    from ortools.pdlp import solve_log_pb2, solvers_pb2
    from ortools.pdlp.python import pdlp

    lp = pdlp.QuadraticProgram()
    lp.objective_vector, lp.objective_offset = _cost(problem), problem.sense * problem.offset
    lp.constraint_matrix = scipy.sparse.csc_matrix(problem.A)
    lp.constraint_lower_bounds, lp.constraint_upper_bounds = problem.row_lower, problem.row_upper
    lp.variable_lower_bounds, lp.variable_upper_bounds = problem.lower, problem.upper
    options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=settings.threads)
    options.termination_criteria.time_sec_limit = settings.seconds
    criteria = options.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = settings.tol
    claims = {"PRIMAL_INFEASIBLE": "infeasible", "DUAL_INFEASIBLE": "unbounded"}

    def solve() -> Answer:
        found = pdlp.primal_dual_hybrid_gradient(lp, options)
        log = found.solve_log
        reason = solve_log_pb2.TerminationReason.Name(log.termination_reason)
        reason = reason.removeprefix("TERMINATION_REASON_")
        status = claims.get(reason, reason.lower())
        return Answer(status, np.array(found.primal_solution), log.iteration_count)

    return solve


def _scs(problem: Any, settings: Settings) -> Solve:
    import scs

    A, b, equalities = _conic_rows(problem)
    data = {"A": A, "b": b, "c": _cost(problem)}
    data |= {"P": _upper_curvature(problem)} if is_quadratic(problem) else {}
    cones = {"z": equalities, "l": len(b) - equalities}
    limits = {"time_limit_secs": settings.seconds, "max_iters": _ENDLESS, "verbose": False}

    def solve() -> Answer:
        found = scs.SCS(data, cones, eps_abs=settings.tol, eps_rel=settings.tol, **limits).solve()
        claims = {1: "optimal", -1: "unbounded", -2: "infeasible"}
        status = claims.get(found["info"]["status_val"], "inaccurate")
        return Answer(status, found["x"], found["info"]["iter"])

    return solve


def _clarabel(problem: Any, settings: Settings) -> Solve:
    import clarabel

    A, b, equalities = _conic_rows(problem)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(b) - equalities)]
    return clarabel_on(problem, A, b, cones, settings)


def clarabel_on(problem: Any, A: Any, b: Any, cones: list[Any], settings: Settings) -> Solve:
    """The problem's objective, subject to b − A x in Clarabel's cones."""
    import clarabel

    P, options = _upper_curvature(problem), clarabel.DefaultSettings()
    options.verbose, options.time_limit = False, settings.seconds
    options.max_threads = settings.threads
    options.tol_feas = options.tol_gap_abs = options.tol_gap_rel = settings.tol
    claims = {"Solved": "optimal", "PrimalInfeasible": "infeasible", "DualInfeasible": "unbounded"}

    def solve() -> Answer:
        found = clarabel.DefaultSolver(P, _cost(problem), A, b, cones, options).solve()
        return Answer(claims.get(str(found.status), str(found.status)), found.x, found.iterations)

    return solve


def _osqp(problem: Any, settings: Settings) -> Solve:
    import osqp

    data = _upper_curvature(problem), _cost(problem), *_rows_and_bounds(problem)
    limits = {"time_limit": settings.seconds, "max_iter": _ENDLESS, "verbose": False}
    claims = {
        "solved": "optimal",
        "primal infeasible": "infeasible",
        "dual infeasible": "unbounded",
    }

    def solve() -> Answer:
        solver = osqp.OSQP()
        solver.setup(*data, eps_abs=settings.tol, eps_rel=settings.tol, **limits)
        found = solver.solve(raise_error=False)
        return Answer(claims.get(found.info.status, found.info.status), found.x, found.info.iter)

    return solve


def _piqp(problem: Any, settings: Settings) -> Solve:
    """PIQP's dense solver if A is dense, and its sparse one if not."""
    import piqp

    dense, equal = isinstance(problem.A, np.ndarray), problem.row_lower == problem.row_upper
    stored: Any = np.asfortranarray if dense else scipy.sparse.csc_matrix
    P = _upper_curvature(problem)
    data = (
        *(stored(P.toarray() if dense else P), _cost(problem)),
        *(stored(problem.A[equal]), problem.row_lower[equal]),
        *(stored(problem.A[~equal]), problem.row_lower[~equal], problem.row_upper[~equal]),
        *(problem.lower, problem.upper),
    )
    claims = {
        "SOLVED": "optimal",
        "PRIMAL_INFEASIBLE": "infeasible",
        "DUAL_INFEASIBLE": "unbounded",
    }

    def solve() -> Answer:
        solver = piqp.DenseSolver() if dense else piqp.SparseSolver()
        for name in ("eps_abs", "eps_rel", "eps_duality_gap_abs", "eps_duality_gap_rel"):
            setattr(solver.settings, name, settings.tol)
        solver.setup(*data)
        reason = solver.solve().name.removeprefix("PIQP_")
        found = solver.result
        return Answer(claims.get(reason, reason.lower()), np.array(found.x), found.info.iter)

    return solve


def _spgl1(problem: SparseRecovery, settings: Settings) -> Solve:
    import spgl1

    def solve(tol: float) -> Answer:
        x, _, _, info = spgl1.spg_bp(problem.A, problem.b, bp_tol=tol, ls_tol=tol, opt_tol=tol)
        return Answer("optimal" if info["stat"] <= 4 else "unfinished", x, info["niters"])

    return _to_the_error(solve, problem, settings)


def _cost(problem: Any) -> Any:
    return problem.sense * problem.c


def _upper_curvature(problem: Any) -> Any:
    if not is_quadratic(problem):
        return scipy.sparse.csc_matrix((len(problem.c), len(problem.c)))
    return scipy.sparse.csc_matrix(scipy.sparse.triu(problem.sense * problem.P))


def _rows_and_bounds(problem: Any) -> tuple[Any, Any, Any]:
    """A, l and u of l ≤ A x ≤ u, with a row for each bounded variable and no free row."""
    identity = scipy.sparse.eye_array(len(problem.c))
    A = scipy.sparse.vstack([scipy.sparse.csr_array(problem.A), identity], format="csr")
    lower = np.concatenate([problem.row_lower, problem.lower])
    upper = np.concatenate([problem.row_upper, problem.upper])
    binds = np.isfinite(lower) | np.isfinite(upper)
    return scipy.sparse.csc_matrix(A[binds]), lower[binds], upper[binds]


def _conic_rows(problem: Any) -> tuple[Any, Any, int]:
    """A and b of A x + s = b with s ≥ 0, and how many of the first entries of s are zero."""
    A, lower, upper = _rows_and_bounds(problem)
    A, equal = A.tocsr(), lower == upper
    above, below = np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = scipy.sparse.vstack([A[equal], A[above], -A[below]], format="csc")
    return rows, np.concatenate([upper[equal], upper[above], -lower[below]]), int(equal.sum())


SOLVERS = {
    contender.name.lower(): contender
    for contender in (
        sigflow(),
        Contender("HiGHS", _highs),
        Contender("HiGHS-IPM", functools.partial(_highs, solver="ipm")),
        Contender("HiPO", functools.partial(_highs, solver="hipo")),
        Contender("SCS", _scs),
        Contender("PDLP", _pdlp),
        Contender("OSQP", _osqp),
        Contender("PIQP", _piqp),
        Contender("Clarabel", _clarabel),
        Contender("SPGL1", _spgl1),
    )
}
