"""Look for wrong answers on learning models and other composites, in awkward units.

Each is a copy of a plain problem that Clarabel solves. The copy has its features, its targets and
its objective rescaled by up to 1e±9, or their origins moved by up to 1e9, or nearly collinear
features. Every change is exact in floating point, so the copy's answer is known.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.harness import Verdict
from benchmarks.tables import Target, print_table, print_targets
from sigflow._inputs import Array

FAMILIES = ("plain", "features", "targets", "objective", "origins", "everything", "collinear")
MAX_ITERATIONS = 20_000
_ACCURACY = 1e-5  # of the objective, at a tolerance of 1e-6
_GRID = 2.0**-12  # data on it can be moved by 1e9 and lose nothing


class Units(NamedTuple):
    """A copy's features are (A + origins) · features, and its targets (b + level) · targets."""

    features: Array
    targets: float
    objective: float
    origins: Array
    level: float
    mixing: float  # how much of the first feature is added to the others


class Data(NamedTuple):
    A: Array
    b: Array
    labels: Array
    weights: Array
    convert: Callable[[Array], Any]  # to a dense or a sparse matrix


class Copy(NamedTuple):
    """A problem; the plain one in CVXPY's terms; and how their x and objectives are related."""

    problem: sf.Composite
    variable: Any
    objective: Any
    constraints: list[Any]
    plain_x: Callable[[Array], Array]
    factor: float


def _fitted(loss: str, l1: float, l2: float) -> Callable[[Data, Units], Copy]:
    """A model with an intercept. Only one with no penalty can have its features mixed."""

    def copy(data: Data, units: Units) -> Copy:
        classifies, mixing = loss in ("logistic", "svm"), 0.0 if l1 or l2 else units.mixing
        t, level = (1.0, 0.0) if classifies else (units.targets, units.level)
        s, factor, x = units.features, units.objective * t**2, cp.Variable(data.A.shape[1] + 1)
        mixed = data.A + mixing * np.outer(data.A[:, 0], np.arange(len(s)) > 0)
        A = data.convert((mixed + units.origins) * s)
        target = data.labels if classifies else (data.b + level) * t
        options: dict[str, Any] = {"intercept": True, "sample_weight": data.weights * factor / t**2}
        options |= {"weight" if loss == "lasso" else "l1": l1 * factor * s / t}
        options |= {"l2": l2 * factor * (s / t) ** 2} | ({"delta": t} if loss == "huber" else {})
        z = data.A @ x[:-1] + x[-1]
        losses = {
            "lasso": cp.square(z - data.b) / 2,
            "huber": cp.huber(z - data.b) / 2,
            "logistic": cp.logistic(-cp.multiply(data.labels, z)),
            "svm": cp.square(cp.pos(1 - cp.multiply(data.labels, z))),
        }
        penalty = l1 * cp.norm1(x[:-1]) + l2 * cp.sum_squares(x[:-1]) / 2

        def plain_x(found: Array) -> Array:
            w = [Fraction(each) for each in found[:-1] * s / t]
            moved = sum(each * int(origin) for each, origin in zip(w, units.origins, strict=True))
            w[0] += int(mixing) * sum(w[1:])
            return np.array([*w, Fraction(found[-1] / t) + moved - int(level)], float)

        problem = getattr(sf.models, loss)(A, target, **options)
        return Copy(problem, x, data.weights @ losses[loss] + penalty, [], plain_x, factor)

    return copy


def _dual_svm(data: Data, units: Units) -> Copy:
    s, x = units.features[0], cp.Variable(len(data.b))
    problem = sf.models.dual_svm(data.convert((data.A + units.origins) * s), data.labels, s**-2)
    objective = cp.sum_squares(data.A.T @ cp.multiply(data.labels, x)) / 2 - cp.sum(x)
    constraints = [data.labels @ x == 0, x >= 0, x <= 1]
    return Copy(problem, x, objective, constraints, lambda found: found * s**2, s**-2)


def _constrained_lasso(data: Data, units: Units) -> Copy:
    s, t, r, x = units.features, units.targets, units.objective, cp.Variable(data.A.shape[1])
    problem = sf.models.constrained_lasso(
        data.convert(data.A * s), data.b * t, s * t, [r * s], r * t
    )
    objective = cp.sum_squares(data.A @ x - data.b) / 2 + cp.norm1(x)
    return Copy(problem, x, objective, [cp.sum(x) == 1], lambda found: found * s / t, t**2)


def _ball(data: Data, units: Units) -> Copy:
    s, t, x = units.features[0], units.targets, cp.Variable(data.A.shape[1])
    problem = sf.models.ball_least_squares(data.convert(data.A * s), data.b * t, t / s / 2)
    objective = cp.sum_squares(data.A @ x - data.b) / 2
    return Copy(problem, x, objective, [cp.norm(x) <= 0.5], lambda found: found * s / t, t**2)


def _nonnegative_qp(data: Data, units: Units) -> Copy:
    s, r, x = units.features / units.targets, units.objective, cp.Variable(data.A.shape[1])
    Q, c = data.A.T @ data.A, -data.A.T @ data.b
    c[0] = -abs(c[0])
    problem = sf.models.nonnegative_qp(data.convert(r * Q * np.outer(s, s)), r * c * s)
    return Copy(problem, x, cp.quad_form(x, Q) / 2 + c @ x, [x >= 0], lambda found: found * s, r)


def _portfolio(data: Data, units: Units) -> Copy:
    t, r, x = units.targets, units.objective, cp.Variable(data.A.shape[1])
    Q, returns = data.A.T @ data.A, data.b[: x.size]
    target = (returns.mean() + returns.max()) / 2
    problem = sf.models.portfolio(data.convert(r * Q), t * returns, t * target)
    constraints = [x >= 0, cp.sum(x) == 1, returns @ x >= target]
    return Copy(problem, x, cp.quad_form(x, Q) / 2, constraints, lambda found: found, r)


def _total_variation(data: Data, units: Units) -> Copy:
    t, x = units.targets, cp.Variable(len(data.b))
    problem = sf.models.total_variation((data.b + units.level) * t, t / 2)
    objective = cp.sum_squares(x - data.b) / 2 + cp.norm1(cp.diff(x)) / 2
    return Copy(problem, x, objective, [], lambda found: found / t - units.level, t**2)


KINDS: dict[str, Callable[[Data, Units], Copy]] = {
    "least squares": _fitted("lasso", 0, 0),
    "lasso": _fitted("lasso", 3, 0),
    "elastic net": _fitted("lasso", 1, 2),
    "huber": _fitted("huber", 0, 0),
    "logistic": _fitted("logistic", 0, 0),
    "l1 logistic": _fitted("logistic", 1, 0),
    "svm": _fitted("svm", 0, 1),
    "dual svm": _dual_svm,
    "constrained lasso": _constrained_lasso,
    "ball": _ball,
    "nonnegative qp": _nonnegative_qp,
    "portfolio": _portfolio,
    "total variation": _total_variation,
}


def _data(random: np.random.Generator) -> Data:
    rows, columns = int(random.integers(40, 90)), int(random.integers(2, 9))
    A = random.standard_normal((rows, columns)) * (random.random((rows, columns)) < 0.7)
    b = A @ random.standard_normal(columns) + 1 + random.standard_normal(rows)
    labels = np.where(b + 4 * random.standard_normal(rows) > 1, 1.0, -1.0)
    A, b = (np.rint(each / _GRID) * _GRID for each in (A, b))
    convert: Any = scipy.sparse.csr_array if random.random() < 0.5 else np.asarray
    return Data(A, b, labels, random.integers(0, 4, rows).astype(float), convert)


def _units(family: str, columns: int, random: np.random.Generator) -> Units:
    def scales(name: str, count: int) -> Any:
        return 2.0 ** (random.integers(-30, 31, count) * (family in (name, "everything")))

    far: Any = np.rint(10 ** random.uniform(2, 9, columns + 1)) * random.integers(
        -1, 2, columns + 1
    )
    far *= family in ("origins", "everything")
    mixing = np.rint(10 ** random.uniform(2, 9)) * (family == "collinear")
    (targets,), (objective,) = scales("targets", 1), scales("objective", 1)
    return Units(scales("features", columns), targets, objective, far[1:], far[0], mixing)


def planted(seed: int) -> tuple[str, str, Copy]:
    """The kind, the family and the problem that a seed stands for."""
    kind, family = list(KINDS)[seed % len(KINDS)], FAMILIES[seed // len(KINDS) % len(FAMILIES)]
    data = _data(random := np.random.default_rng(seed))
    return kind, family, KINDS[kind](data, _units(family, data.A.shape[1], random))


def judge(copy: Copy, result: sf.Result) -> tuple[Verdict, str]:
    """Whether x, and the objective that was reported, are those of the plain problem."""
    if result.status != "optimal":
        verdict = Verdict.FALSE_CLAIM if result.status.conclusive else Verdict.UNSOLVED
        return verdict, f"{result.status} after {result.iterations} iterations"
    plain = cp.Problem(cp.Minimize(copy.objective), copy.constraints)
    least = plain.solve(cp.CLARABEL)
    copy.variable.value = copy.plain_x(result.x)
    found, reported = float(copy.objective.value), result.objective / copy.factor
    violation = max((float(np.max(each.violation())) for each in copy.constraints), default=0.0)
    error = max(abs(found - least), abs(reported - least)) / (1 + abs(least))
    verdict = Verdict.SOLVED if max(error, violation) <= _ACCURACY else Verdict.FALSE_CLAIM
    return (
        verdict,
        f"{found:.9g}, reported as {reported:.9g}, for {least:.9g}; off by {violation:.1g}",
    )


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.campaign.learning", description=__doc__)
    add = parser.add_argument
    add("--count", type=int, default=20 * len(KINDS) * len(FAMILIES))
    add("--first", type=int, default=0, metavar="SEED")
    add("--seeds", type=int, nargs="+", help="only these")
    add("--method", default="auto", help="kinds that it cannot take are left out")
    add("--max-iterations", type=int, default=MAX_ITERATIONS)
    arguments = parser.parse_args()
    counts = Counter[tuple[str, str, Verdict]]()
    for seed in arguments.seeds or range(arguments.first, arguments.first + arguments.count):
        kind, family, copy = planted(seed)
        try:
            result = sf.solve(
                copy.problem, arguments.method, max_iterations=arguments.max_iterations
            )
        except sf.InputError:
            if arguments.method == "auto":
                raise
            continue
        verdict, story = judge(copy, result)
        counts[kind, family, verdict] += 1
        if verdict is not Verdict.SOLVED:
            print(f"{seed} ({kind}, {family}): {verdict}: {story}", file=sys.stderr, flush=True)
    rows = [
        [kind, *(" / ".join(str(counts[kind, family, v]) for v in Verdict) for family in FAMILIES)]
        for kind in KINDS
    ]
    print_table(" / ".join(Verdict).capitalize(), ["Kind", *FAMILIES], rows)
    unsolved, false_claims = (
        sum(count for key, count in counts.items() if key[2] is verdict)
        for verdict in (Verdict.UNSOLVED, Verdict.FALSE_CLAIM)
    )
    title, note = (
        f"False claims on {counts.total():,} problems",
        f"{unsolved} more ended at a limit",
    )
    print_targets([Target(title, false_claims, 0, note=note)])
    return int(false_claims > 0)


if __name__ == "__main__":
    sys.exit(main())
