"""Lasso and ℓ1 logistic regression at rcv1's shape: time, the gain from two workers, and memory.

The data is generated unless a LIBSVM file is given. Each solver gets the matrix in the layout that
it prefers, one thread, and the loosest tolerance, in steps of √10, at which its objective is within
1e-6 of the least that any has found. The time covers building the model and solving it. A peer
is stopped short once it has taken four times the time of another.
"""

import argparse
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import sigflow as sf
from benchmarks.harness.child import _memory, _reset_peak_memory
from benchmarks.tables import Target, best_time, print_table, print_targets
from sigflow._jit import Vector
from sigflow.problems.base import Problem

_ACCURACY = 1e-6
_TOLERANCES = 10.0 ** -np.arange(0, 12.5, 0.5)
_EPOCHS = 100_000

Fit = Callable[[float], Vector]


class Case(NamedTuple):
    """A model, with its weight as a share of the least that makes x zero."""

    model: str
    divisor: int

    def weight(self, A: Any, labels: Vector) -> float:
        return (
            float(np.abs(A.T @ labels).max()) / (1 if self.model == "lasso" else 2) / self.divisor
        )

    def problem(self, A: Any, labels: Vector, weight: float) -> Problem:
        return (sf.models.lasso if self.model == "lasso" else sf.models.logistic)(A, labels, weight)

    def objective(self, A: Any, labels: Vector, weight: float, x: Vector) -> float:
        z = A @ x
        losses = (z - labels) ** 2 / 2 if self.model == "lasso" else np.logaddexp(0, -labels * z)
        return float(losses.sum() + weight * np.abs(x).sum())

    def __str__(self) -> str:
        return f"{self.model}, weight max/{self.divisor}"


def peers(case: Case, A: Any, labels: Vector, weight: float) -> dict[str, Fit]:
    import skglm
    from sklearn.linear_model import Lasso, LogisticRegression

    def fit(estimator: Any, matrix: Any, tol: float, **options: Any) -> Vector:
        return np.ravel(
            estimator(tol=tol, fit_intercept=False, **options).fit(matrix, labels).coef_
        )

    columns, alpha = scipy.sparse.csc_matrix(A), weight / len(labels)
    if case.model == "lasso":
        lasso = partial(fit, Lasso, columns, alpha=alpha, max_iter=_EPOCHS)
        return {
            "scikit-learn, random": partial(lasso, selection="random", random_state=0),
            "scikit-learn, cyclic": lasso,
            "skglm": partial(fit, skglm.Lasso, columns, alpha=alpha),
        }
    liblinear: dict[str, Any] = {
        "solver": "liblinear",
        "l1_ratio": 1.0,
        "random_state": 0,
        "max_iter": 1000,
    }
    return {
        "scikit-learn, liblinear": partial(
            fit, LogisticRegression, A.tocsr(), C=1 / weight, **liblinear
        ),
        "skglm": partial(fit, skglm.SparseLogisticRegression, columns, alpha=alpha, max_iter=200),
    }


class Run(NamedTuple):
    solver: str
    tolerance: float
    excess: float
    seconds: float


def loosest_run(name: str, fit: Fit, excess_of: Callable[[Vector], float], patience: float) -> Run:
    """The first run that is accurate enough, or the first to take longer than `patience`."""
    for tol in _TOLERANCES.tolist():
        started = time.perf_counter()
        x = fit(tol)
        run = Run(name, tol, excess_of(x), time.perf_counter() - started)
        if run.excess < -1e-9:
            raise RuntimeError(f"{name} beats what sigflow calls optimal, by {-run.excess:.1e}")
        if run.seconds > patience:
            break
        if run.excess <= _ACCURACY:
            return run._replace(seconds=best_time(partial(fit, tol)))
    return run if run.excess <= _ACCURACY else run._replace(solver=f"{name} (stopped short)")


def race(case: Case, A: Any, labels: Vector) -> Target:
    weight = case.weight(A, labels)

    def ours(tol: float) -> Vector:
        return sf.solve(case.problem(A, labels, weight), tol=tol, workers=1).x

    def excess_of(x: Vector) -> float:
        return case.objective(A, labels, weight, x) / least - 1

    solution = ours(1e-10)
    least = case.objective(A, labels, weight, solution)
    own = loosest_run("sigflow", ours, excess_of, np.inf)
    proved = Run("sigflow, default", 1e-6, excess_of(ours(1e-6)), best_time(partial(ours, 1e-6)))
    small = sf.models.sparse_samples(200, 400, 4000)
    for fit in peers(case, *small, case.weight(*small)).values():
        fit(1e-8)  # skglm compiles in every process
    others: list[Run] = []
    for name, fit in peers(case, A, labels, weight).items():
        finished = [run.seconds for run in others if run.excess <= _ACCURACY]
        others.append(loosest_run(name, fit, excess_of, 4 * min(finished, default=np.inf)))
    title = f"{case}: {np.count_nonzero(solution):,} nonzero coefficients"
    header = ["Solver", "Tolerance", "Excess of objective", "Seconds"]
    print_table(title, header, [own, proved, *others])
    best = min(others, key=lambda run: (run.excess > _ACCURACY, run.seconds))
    note = f"against {best.solver}; {proved.seconds / best.seconds:.2f} at the default tolerance"
    return Target(f"{case}: time over the best peer's", own.seconds / best.seconds, 1.0, note=note)


def races(A: Any, labels: Vector, models: list[str]) -> Iterator[Target]:
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers warn at loose tolerances
        for model in models:
            yield from (race(Case(model, divisor), A, labels) for divisor in (10, 100))


def two_workers(A: Any, labels: Vector) -> Target:
    """Plain asynchronous forward-backward: every coordinate in every epoch."""
    case = Case("logistic", 20)
    problem = case.problem(A, labels, case.weight(A, labels))
    rows = []
    for workers, runtime in ((1, "serial"), (2, "threads")):
        method = sf.methods.ForwardBackward(runtime=runtime)  # type: ignore[arg-type]
        sf.solve(problem, method, workers=workers, max_iterations=1)
        results = [sf.solve(problem, method, workers=workers) for _ in range(3)]
        best = min(results, key=lambda result: result.seconds)
        seconds = best.seconds if best.status == "optimal" else np.nan
        rows.append((workers, best.iterations, 1e3 * seconds / best.iterations, seconds))
    header = ["Workers", "Epochs", "Milliseconds an epoch", "Seconds"]
    print_table(f"Asynchronous forward-backward on {case}", header, rows)
    return Target(
        "logistic: speed of two workers over one", rows[0][-1] / rows[1][-1], at_least=1.6
    )


def _memory_ratio(case: Case, path: Path, labels: Vector) -> float:
    """In a fresh process: the peak, from before the data is loaded, over the data's size."""
    small = sf.models.sparse_samples(200, 400, 4000)
    sf.solve(case.problem(*small, case.weight(*small)))  # so that the kernels count as imports
    _reset_peak_memory()
    before = _memory("VmRSS")
    A: Any = scipy.sparse.load_npz(path)
    sf.solve(case.problem(A, labels, case.weight(A, labels)))
    size = A.data.nbytes + A.indices.nbytes + A.indptr.nbytes + labels.nbytes
    return float((_memory("VmHWM") - before) / size)


def memory(A: Any, labels: Vector) -> Iterator[Target]:
    with tempfile.TemporaryDirectory() as folder:
        scipy.sparse.save_npz(path := Path(folder) / "data.npz", A.tocsr(), compressed=False)
        for model in ("lasso", "logistic"):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                ratio = pool.submit(_memory_ratio, Case(model, 100), path, labels).result()
            note = "the caller's own CSR copy included"
            yield Target(f"{model}: peak memory over the data's", ratio, 4.0, note=note)


def load(path: Path | None) -> tuple[Any, Vector]:
    if path is None:
        A, labels = sf.models.sparse_samples()
    else:
        from sklearn.datasets import load_svmlight_file

        A, labels = load_svmlight_file(path)
    print(f"{path or 'Generated data'}: {A.shape[0]:,} × {A.shape[1]:,}, {A.nnz:,} nonzeros")
    return scipy.sparse.csc_array(A), np.where(labels == labels.max(), 1.0, -1.0)


def main() -> None:
    parts = ["lasso", "logistic", "workers", "memory"]
    parser = argparse.ArgumentParser(prog="python -m benchmarks.learning", description=__doc__)
    parser.add_argument("data", nargs="?", type=Path, help="a LIBSVM file of two classes")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    arguments = parser.parse_args()
    A, labels = load(arguments.data)
    targets = list(races(A, labels, [part for part in parts[:2] if part in arguments.parts]))
    if "workers" in arguments.parts:
        targets.append(two_workers(A, labels))
    if "memory" in arguments.parts:
        targets.extend(memory(A, labels))
    print_targets(targets)


if __name__ == "__main__":
    main()
