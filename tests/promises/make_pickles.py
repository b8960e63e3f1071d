"""Saves a release's pickles, each beside what it gave there: `python make_pickles.py OUT.zip`.

Run it with that release installed. A later release may add samples, and never remakes old ones.
"""

import functools
import pickle
import sys
import warnings
import zipfile

import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow import blocks, models
from sigflow import nonlinearities as nl
from sigflow.interfaces import sklearn

random = np.random.default_rng(0)
A, b = random.standard_normal((12, 5)), random.standard_normal(12)
SPARSE, WIDE, LABELS = scipy.sparse.csr_array(A * (A > -0.3)), A.T.copy(), np.sign(b)
Q, C = A.T @ A, random.standard_normal(5)


def problems():
    names = {"column_names": list("abcde"), "row_names": [f"r{i}" for i in range(12)]}
    yield "lp", sf.LinearProgram(C, A, row_upper=1, lower=-2, upper=2, maximize=True, **names)
    yield "sparse-lp", sf.LinearProgram(C, SPARSE, row_upper=1, lower=-2, upper=2, offset=3)
    yield "infeasible", sf.LinearProgram([1, 1], [[1, 1]], row_lower=5, lower=0, upper=2)
    yield "unbounded", sf.LinearProgram([-1, 0], [[1, -1]], row_upper=1, lower=0)
    yield "qp", sf.QuadraticProgram(Q, 9 * C, A, row_upper=1, lower=-1)
    yield "sparse-qp", sf.QuadraticProgram(SPARSE.T @ SPARSE, 9 * C, SPARSE, row_upper=1)
    cones = [nl.ZeroCone(1), nl.NonnegativeCone(2), nl.SecondOrderCone(3), nl.RotatedCone(3)]
    inside = np.array([0, 1, 1, 2, 0, 0, 2, 2, 0, 1, 0, 1.0])
    yield "cones", sf.ConeProgram(inside, WIDE, WIDE @ inside, [*cones, nl.SemidefiniteCone(2)])
    yield "form", sf.AsyncForm(WIDE, {"x": nl.ElasticNet()}, {"z": nl.Fixed(C)})
    yield (
        "partitioned",
        sf.PartitionedProblem(
            nl.Abs(), [functools.partial(tuple, [A, nl.SumSquares(center=b)])] * 2
        ),
    )
    yield "basis-pursuit", models.basis_pursuit(WIDE, C)
    for transform in (sf.transforms.DCT, sf.transforms.Hadamard):
        yield transform.__name__, models.basis_pursuit(transform(16, rows=range(5)), C)
    yield "chebyshev", models.chebyshev_center(A - A.mean(axis=0), np.ones(12))
    yield "transport", models.transport(abs(A), np.full(12, 5), np.full(5, 12))
    yield "lasso", models.lasso(SPARSE, b, 0.3, intercept=True, sample_weight=abs(b))
    yield "least-squares", models.least_squares(A, b, intercept=True)
    yield "logistic", models.logistic(A, LABELS, 0.1, 0.1, intercept=True)
    yield "svm", models.svm(SPARSE, LABELS)
    yield "dual-svm", models.dual_svm(A, LABELS)
    yield "huber", models.huber(A, b, 0.5, l2=0.1)
    yield "ball", models.ball_least_squares(A, b, 0.1)
    yield "constrained-lasso", models.constrained_lasso(A, b, 0.1, np.ones((1, 5)), [1])
    yield "nonnegative-qp", models.nonnegative_qp(Q, C)
    yield "portfolio", models.portfolio(Q, abs(C), abs(C).mean())
    yield "total-variation", models.total_variation(A, 0.3)
    yield "linear-equations", models.linear_equations(Q + 20 * np.eye(5), C)
    yield "intersection", models.intersection(nl.L2Ball(), nl.HalfSpace(C, -0.1))
    for penalty in (
        nl.L2Norm(0.1),
        nl.L1Ball(0.2),
        nl.Simplex(),
        nl.Hyperplane(C, 1),
        nl.Box(0, 1),
    ):
        yield type(penalty).__name__, sf.Composite(nl.SquareLoss(A, b), penalty)


def graphs():
    lp, pursuit = dict(problems())["lp"], models.basis_pursuit(WIDE, C)
    yield "tuned", sf.synthesize(lp, tuning=sf.methods.TunedGraph(finishing=False))
    yield "tuned-default", sf.synthesize(dict(problems())["qp"])
    plain = sf.synthesize(pursuit, p=0.4, relaxation=0.9, homotopy=[0.1, 0.5, 0.9])
    yield "plain", plain.copy().probe("error", distance_to=np.zeros(12), log10=True)
    yield "resolved", plain.resolve()
    yield "moved-delays", plain.with_delays("before_m", "before_sum")
    yield "recast", sf.synthesize(lp, p=0.5, recast=True)
    yield "blocks", sf.synthesize(lp, p=0.5, blocks=2)
    yield "cones", sf.synthesize(dict(problems())["cones"], p=0.5)
    yield "transform", sf.synthesize(dict(problems())["DCT"], p=0.5)
    section = sf.Graph(
        u=blocks.Input(), add=blocks.Sum(1, 0.5), D=blocks.Delay(), y=blocks.Output()
    )
    section.connect("u", "add", "D", "add").connect("add", "y")
    wired = sf.Graph(u=blocks.Samples(A), filter=section, gain=blocks.Gain(Q), k=blocks.Constant(C))
    wired.connect("u", "filter", "gain").add("prox", blocks.Prox(nl.Huber(), 0.5), "gain")
    wired.add("turn", blocks.Orthogonal(np.linalg.qr(Q)[0]), "prox")
    wired.add("parts", blocks.Split(a=2, b=3), "turn").add(
        "all", blocks.Join("a", "k"), "parts.a", "k"
    )
    wired.add("map", blocks.Map(np.tanh, 1.0), "all").probe("y", "map").solution = "map"
    yield "wired", wired


def samples():
    """Each name, the object, and what it gave."""
    for name, problem in problems():
        result = sf.solve(problem, tol=1e-8)
        assert result.status.conclusive, name
        yield f"problem/{name}", problem, [str(result.status), result.objective]
        yield (
            f"result/{name}",
            result,
            [str(result.status), result.x, result.y, len(result.history)],
        )
    for name, graph in graphs():
        trace = sf.simulate(graph, iterations=10, trials=2, seed=3)
        yield f"graph/{name}", graph, [trace.x, sorted(graph.blocks)]
        yield f"trace/{name}", trace, [trace.x]
    classes = np.array(["a", "b", "c"] * 4)
    for estimator, y in (
        (sklearn.Lasso(0.05), b),
        (sklearn.LogisticRegression(), classes),
        (sklearn.LinearSVC(), classes),
    ):
        estimator.fit(A, y)
        yield f"estimator/{type(estimator).__name__}", estimator, [A, y, estimator.predict(A)]
    for name in ("lp", "qp", "cones", "lasso"):
        solver = sf.Solver(dict(problems())[name], tol=1e-7)
        yield f"solver/{name}-new", solver, [sf.solve(solver.problem).objective]
        solver.solve()
        yield f"solver/{name}", solver, [solver.result.objective]
    wide = scipy.sparse.eye_array(120, 200) + scipy.sparse.eye_array(120, 200, k=7)
    sparse = sf.LinearProgram(np.linspace(1, 2, 200), wide, row_lower=1, lower=0)
    for name, method in (("sparse", "auto"), ("drs", "drs")):
        solver = sf.Solver(sparse if name == "sparse" else dict(problems())["lp"], method, 1e-7)
        solver.solve()
        yield f"solver/{name}", solver, [solver.result.objective]
    diagnosis = sf.diagnose(dict(problems())["infeasible"])
    yield "other/diagnosis", diagnosis, [str(diagnosis)]
    for method in (sf.methods.TunedGraph(matching=False), sf.methods.DRS(), sf.methods.BCU()):
        yield f"method/{method.name}", method, [method.name]


if __name__ == "__main__":
    with zipfile.ZipFile(sys.argv[1], "w", zipfile.ZIP_DEFLATED) as archive:
        for name, thing, gave in samples():
            try:
                saved = pickle.dumps(thing)
                pickle.loads(saved)
            except (TypeError, AttributeError, pickle.PicklingError) as refusal:
                warnings.warn(f"this release cannot pickle {name}: {refusal}", stacklevel=1)
                continue
            archive.writestr(f"{name}.pickle", saved)
            archive.writestr(f"{name}.gave", pickle.dumps(gave))
