"""`solve` and `Solver`: from a problem to a checked Result."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from sigflow._inputs import InputError, as_count, as_number
from sigflow._jit import Vector
from sigflow.checks.base import OptimalityCheck
from sigflow.checks.choice import check_for
from sigflow.linalg.deadline import CutShort, deadline
from sigflow.linalg.threads import blas_threads, core_count
from sigflow.problems.base import Problem
from sigflow.problems.linear import LinearProgram, PolyhedralProgram
from sigflow.problems.restatement import Restatement
from sigflow.problems.result import Progress, Result, Status
from sigflow.runtime.base import Runtime
from sigflow.runtime.controller import Controller, Limits, Outcome
from sigflow.runtime.progress_bar import progress_bar
from sigflow.runtime.repeat import Repeat
from sigflow.solving import auto
from sigflow.solving.methods.base import Method, Resources, named_method
from sigflow.solving.methods.tuned import TunedGraph
from sigflow.solving.restating import restated

if TYPE_CHECKING:
    from sigflow.graph.graph import Graph

DEFAULT_ITERATION_LIMIT = 1_000_000
_PICKLED = (
    *("problem", "result", "_limits", "_resources", "_method", "_start"),
    *("_callback", "_shows_progress"),
)


class Solver:
    """A solve that can be repeated: it keeps its factorisation and its iterate.

    It takes the arguments of `solve`. The limits apply afresh to each call of `Solver.solve`.

    Attributes:
        problem: The problem, with every update so far.
        result: The last Result, which is there after Ctrl-C too.

    >>> import sigflow as sf
    >>> solver = sf.Solver(sf.LinearProgram([1, 2], [[1, 1]], row_lower=1, lower=0))
    >>> round(solver.solve().objective, 4)
    1.0
    >>> solver.update(c=[3, 2])
    >>> round(solver.solve().objective, 4)
    2.0
    """

    def __init__(
        self,
        problem: "Problem | Graph",
        method: str | Method = "auto",
        tol: float = 1e-6,
        time_limit: float | None = None,
        max_iterations: int | None = None,
        workers: int | None = None,
        seed: int = 0,
        warm_start: Any = None,
        callback: Callable[[Progress], object] | None = None,
        progress: bool = False,
        cluster: Any = None,
        vertex: bool = False,
    ) -> None:
        if not isinstance(problem, Problem):
            problem, method = _of_graph(problem, method)
        if callback is not None and not callable(callback):
            raise InputError(f"callback must be a function, not {callback!r}")
        if vertex and not isinstance(problem, LinearProgram):
            raise InputError(f"vertex=True needs a LinearProgram, not a {type(problem).__name__}")
        self.result: Result | None = None
        self._limits = _limits(tol, time_limit, max_iterations)
        workers = core_count() if workers is None else as_count("workers", workers, at_least=1)
        self._resources = Resources(workers, as_count("seed", seed), cluster)
        self._method = _resolve(method, problem, self._resources)
        self.problem = self._method.prepare(problem, self._resources)
        self._restated = restated(self.problem)
        self._start = None if warm_start is None else _starting_point(self._restated, warm_start)
        self._callback, self._shows_progress = callback, progress
        self._wants_vertex = bool(vertex)
        self._forget_set_up()

    def _forget_set_up(self) -> None:
        self._controller = Controller(self._limits)
        self._runtime: Runtime | None = None
        # The problem as the runtime knows it, and as the check does.
        self._taken = self._checked = self._restated.problem
        self._check: OptimalityCheck | None = None
        self._repeat: Repeat | None = None
        self._may_repeat = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: vars(self)[name] for name in (*_PICKLED, "_wants_vertex")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The set-up is made again, and the next solve starts from the last Result."""
        vars(self).update({name: state[name] for name in _PICKLED})
        self._wants_vertex = state.get("_wants_vertex", False)
        self._restated = restated(self.problem)
        self._forget_set_up()
        self._start_from_result()

    def update(self, **changes: Any) -> None:
        """Change the problem, by the names of its arguments, and keep what set-up still holds.

        New costs or bounds keep every factor. New matrices of the same pattern keep the ordering.
        """
        self.problem = self.problem.replace(**changes)
        if not self._restated.update(self.problem):
            self._restated, self._start = restated(self.problem), None
            self._forget_set_up()
            self._start_from_result()

    def solve(self) -> Result:
        """Iterate from where the last call stopped. Ctrl-C is raised again once `result` is set."""
        problem, spent, interrupt = self.problem, 0, self._controller.interrupt
        interrupt.is_pressed = False
        if self._may_repeat and problem is not self._taken:
            self._prepare_repeat()
        if (repeat := self._repeat) is not None and problem.has_structure_of(self._taken):
            try:
                if (result := repeat.solve(problem)) is not None:  # type: ignore[arg-type]
                    self.result = result
                    return result
            except KeyboardInterrupt:
                interrupt.is_pressed = True
            spent = repeat.spent
        self._repeat, self._may_repeat = None, False
        observers: list[Callable[[Progress], object]] = []
        if (callback := self._callback) is not None:
            observers.append(lambda progress: callback(self._restated.progress(progress)))
        if not self._shows_progress:
            return self._solve(observers, spent)
        with progress_bar(self._limits.tol) as bar:
            return self._solve([*observers, bar], spent)

    def _prepare_repeat(self) -> None:
        self._may_repeat, runtime, check = False, self._runtime, self._check
        if runtime and check and self.problem.has_structure_of(self._taken):
            name, workers = self._method.name, self._resources.workers
            self._repeat = self._controller.repeat(runtime.operator, check, name, workers)

    def _solve(self, observers: list[Callable[[Progress], object]], spent: int) -> Result:
        controller = self._controller
        controller.begin(self._restated.problem.sense, observers, spent)
        # Overflow shows as `diverged`.
        with controller.interrupt, blas_threads(self._resources.workers), np.errstate(all="ignore"):
            outcome = self._settle(controller)
            details = {} if self._runtime is None else self._runtime.details()
            result = controller.result(outcome, {"method": self._method.name, **details})
            if self._wants_vertex and outcome.status is Status.OPTIMAL:
                result = self._at_vertex(outcome, result.details)
        self.result = self._restated.result(result)
        if controller.is_cut_short:
            self._forget_set_up()
            if len(result.history) > 1:
                self._start = outcome.point.x, outcome.point.y
        if controller.interrupt.is_pressed:
            raise KeyboardInterrupt
        is_program = isinstance(self.problem, PolyhedralProgram) and not self._wants_vertex
        is_settled = outcome.status is Status.OPTIMAL and not controller.is_cut_short
        self._may_repeat = is_program and is_settled and not observers
        return self.result

    def _settle(self, controller: Controller) -> Outcome:
        problem = self._restated.problem
        if self._check is None or not (problem is self._checked or self._check.update(problem)):
            self._check = check_for(problem)
        check, self._checked = self._check, problem
        if (proof := check.contradiction()) is not None:
            rows, columns = problem.shape
            origin = check.assess(np.zeros(columns), np.zeros(rows))
            return Outcome(Status.INFEASIBLE, origin, proof)
        try:
            with deadline(controller.is_overdue):
                outcome = controller.run(self._runtime_for(problem), check)
                if outcome.status is Status.UNBOUNDED:
                    return self._complete_unboundedness(controller, check, outcome)
                return outcome
        except CutShort:
            return controller.cut_short(check, problem.shape)

    def _at_vertex(self, outcome: Outcome, details: dict[str, Any]) -> Result:
        from sigflow.solving.vertices import find_vertex

        controller = self._controller
        point, vertex, notes = find_vertex(self._check, outcome.point, self._limits.tol, controller)
        return replace(controller.result(controller.amend(point), details | notes), vertex=vertex)

    def _runtime_for(self, problem: Problem) -> Runtime:
        if self._runtime is not None and problem is not self._taken:
            operator = self._runtime.operator
            may_fit = operator.takes_new_matrices or problem.has_structure_of(self._taken)
            if not (may_fit and operator.update(problem)):
                self._runtime = None
                self._start_from_result()
        if self._runtime is None:
            self._runtime = self._method.build(problem, self._resources)
            if self._start is not None:
                self._runtime.operator.start_from(*self._start)
        self._taken = problem
        return self._runtime

    def _start_from_result(self) -> None:
        if self.result is not None and self.result.status is Status.OPTIMAL:
            self._start = _starting_point(self._restated, self.result)

    def _complete_unboundedness(
        self, controller: Controller, check: OptimalityCheck, found: Outcome
    ) -> Outcome:
        """A ray shows unboundedness only together with a feasible point, so look for one."""
        search = self._restated.problem.without_objective()
        outcome = controller.run(self._method.build(search, self._resources), check_for(search))
        point = check.assess(outcome.point.x, outcome.point.y)
        if outcome.status in (Status.OPTIMAL, Status.STATIONARY):
            return found._replace(point=point)
        return outcome._replace(point=point)


def solve(
    problem: "Problem | Graph",
    method: str | Method = "auto",
    tol: float = 1e-6,
    time_limit: float | None = None,
    max_iterations: int | None = None,
    workers: int | None = None,
    seed: int = 0,
    warm_start: Any = None,
    callback: Callable[[Progress], object] | None = None,
    progress: bool = False,
    cluster: Any = None,
    vertex: bool = False,
) -> Result:
    """Solve a problem. Bad input raises `InputError`; every outcome is a status.

    Args:
        problem: What to solve; or a graph, whose fixed point is then found.
        method: A name, or an object from `sigflow.methods` with options of its own.
        tol: The largest relative residual that counts as optimal.
        time_limit: In seconds. A first run's compiling does not count.
        max_iterations: In equivalent iterations; a million if not given.
        workers: A cap on all threads, BLAS's included; every core if not given.
        seed: For whatever the method draws at random.
        warm_start: An earlier Result, a pair `(x, y)`, or x alone.
        callback: Called with a `Progress` at each check. Return True to stop.
        progress: Whether to draw a progress bar.
        cluster: A Dask client, a scheduler's address, or `"local"`.
        vertex: Whether to go on from an optimal point of a `LinearProgram` to an optimal vertex.

    >>> import sigflow as sf
    >>> print(sf.solve(sf.LinearProgram([1.0], lower=2)).status)
    optimal
    """
    limits = tol, time_limit, max_iterations
    return Solver(
        problem, method, *limits, workers, seed, warm_start, callback, progress, cluster, vertex
    ).solve()


def _of_graph(graph: object, method: str | Method) -> tuple[Problem, str | Method]:
    # These bring in networkx, which is slow to import and which no other solve needs.
    from sigflow.graph.graph import Graph
    from sigflow.solving.fixed_point import problem_of

    if not isinstance(graph, Graph):
        raise InputError(
            f"problem must be a problem such as a LinearProgram, not {type(graph).__name__}; "
            "sigflow.read gives one from a file"
        )
    if method == "auto" and graph.tuning is not None:
        method = TunedGraph(**asdict(graph.tuning))
    return problem_of(graph), method


def _limits(tol: float, seconds: float | None, iterations: int | None) -> Limits:
    unlimited = seconds is None or seconds == np.inf
    return Limits(
        as_number("tol", tol, above=0),
        np.inf if unlimited else as_number("time_limit", seconds, at_least=0),
        DEFAULT_ITERATION_LIMIT if iterations is None else as_count("max_iterations", iterations),
    )


def _resolve(method: object, problem: Problem, resources: Resources) -> Method:
    if isinstance(method, Method):
        return method
    if isinstance(method, type) and issubclass(method, Method):
        return method()
    return auto.choose(problem, resources) if method == "auto" else named_method(method)


def _starting_point(restatement: Restatement, given: Any) -> tuple[Vector, Vector]:
    if hasattr(given, "x") and hasattr(given, "y"):
        x, y = given.x, given.y
    elif isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0:
        x, y = given
    else:
        x, y = given, None
    x, y = restatement.start(x, 0.0 if y is None else y)
    return x, restatement.problem.sense * y
