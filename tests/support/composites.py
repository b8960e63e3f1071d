"""Small composite problems, each with its answer from CVXPY and Clarabel."""

import functools

import cvxpy as cp
import numpy as np
import scipy.sparse

import sigflow as sf
from sigflow import nonlinearities as nl


def samples(rows=40, columns=12, seed=0, sparse=False):
    """A matrix, noisy targets, and labels that no plane separates."""
    random = np.random.default_rng(seed)
    A = random.standard_normal((rows, columns)) * (random.random((rows, columns)) < 0.6)
    b = A @ (random.standard_normal(columns) * (np.arange(columns) % 3 == 0))
    b += 1 + random.standard_normal(rows)
    labels = np.where(b + 2 * random.standard_normal(rows) > 1, 1.0, -1.0)
    return scipy.sparse.csr_array(A) if sparse else A, b, labels


def least(objective, constraints=()):
    problem = cp.Problem(cp.Minimize(objective), list(constraints))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    assert problem.status == "optimal"
    return problem.value


def learning_models(A, b, labels):
    """For each name: our problem, and CVXPY's variable, objective and constraints."""
    rows, columns = A.shape
    x, full, alpha = cp.Variable(columns), cp.Variable(columns + 1), cp.Variable(rows)
    w, shifted = full[:-1], A @ full[:-1] + full[-1]
    squares, margins = cp.sum_squares(A @ x - b) / 2, cp.multiply(labels, A @ x)
    weights = np.arange(rows) % 3
    C = np.vstack([np.ones(columns), np.arange(columns) % 2])
    models = sf.models
    return {
        "least squares": (models.least_squares(A, b), x, squares, []),
        "ridge": (models.least_squares(A, b, l2=3), x, squares + 1.5 * cp.sum_squares(x), []),
        "lasso": (models.lasso(A, b, 5), x, squares + 5 * cp.norm1(x), []),
        "weighted elastic net": (
            models.lasso(A, b, 5, l2=2, intercept=True, sample_weight=weights),
            full,
            weights @ cp.square(shifted - b) / 2 + 5 * cp.norm1(w) + cp.sum_squares(w),
            [],
        ),
        "l1 logistic": (
            models.logistic(A, labels, l1=1.5),
            x,
            cp.sum(cp.logistic(-margins)) + 1.5 * cp.norm1(x),
            [],
        ),
        "l2 logistic": (
            models.logistic(A, labels, l2=2, intercept=True),
            full,
            cp.sum(cp.logistic(-cp.multiply(labels, shifted))) + cp.sum_squares(w),
            [],
        ),
        "huber": (models.huber(A, b, 0.5), x, cp.sum(cp.huber(A @ x - b, 0.5)) / 2, []),
        "svm": (
            models.svm(A, labels, l2=4),
            x,
            cp.sum_squares(cp.pos(1 - margins)) + 2 * cp.sum_squares(x),
            [],
        ),
        "dual svm": (
            models.dual_svm(A, labels, C=0.5),
            alpha,
            cp.sum_squares(A.T @ cp.multiply(labels, alpha)) / 2 - cp.sum(alpha),
            [labels @ alpha == 0, alpha >= 0, alpha <= 0.5],
        ),
        "ball": (models.ball_least_squares(A, b, 0.4), x, squares, [cp.norm(x) <= 0.4]),
        "constrained lasso": (
            models.constrained_lasso(A, b, 2, C, [1, -1]),
            x,
            squares + 2 * cp.norm1(x),
            [C @ x == [1, -1]],
        ),
    }


def other_models():
    A, b, labels = samples()
    random, x, pixels = np.random.default_rng(1), cp.Variable(12), cp.Variable(20)
    Q, c, returns = A.T @ A / 40, random.standard_normal(12), random.random(12)
    squares, energy = cp.sum_squares(A @ x - b) / 2, cp.quad_form(x, Q) / 2
    image, grid = random.random((4, 5)), cp.reshape(pixels, (4, 5), order="C")
    down = cp.vstack([cp.diff(grid, axis=0), np.zeros((1, 5))]).flatten(order="C")
    across = cp.hstack([cp.diff(grid, axis=1), np.zeros((4, 1))]).flatten(order="C")
    fidelity = cp.sum_squares(grid - image) / 2
    dominant, loss = A[:12] + 15 * np.eye(12), nl.SquareLoss(A, b)
    models = sf.models
    return {
        "nonnegative qp": (models.nonnegative_qp(Q, c), x, energy + c @ x, [x >= 0]),
        "qp with equations": (
            models.nonnegative_qp(Q, c, A[:3], A[:3] @ returns),
            x,
            energy + c @ x,
            [x >= 0, A[:3] @ x == A[:3] @ returns],
        ),
        "portfolio": (
            models.portfolio(Q, returns, 0.75),
            x,
            energy,
            [x >= 0, cp.sum(x) == 1, returns @ x >= 0.75],
        ),
        "total variation": (
            models.total_variation(image, 0.1),
            pixels,
            fidelity + 0.1 * cp.sum(cp.norm(cp.vstack([down, across]), axis=0)),
            [],
        ),
        "anisotropic variation": (
            models.total_variation(image, 0.1, isotropic=False),
            pixels,
            fidelity + 0.1 * (cp.norm1(down) + cp.norm1(across)),
            [],
        ),
        "intersection": (
            models.intersection(nl.L2Ball(1.5, center=0.5), nl.Box(-0.1, 0.1), size=12),
            x,
            cp.Constant(0),
            [cp.norm(x - 0.5) <= 1.5, cp.abs(x) <= 0.1],
        ),
        "equations": (
            models.linear_equations(dominant, c),
            x,
            cp.Constant(0),
            [dominant @ x == c],
        ),
        "two proxes": (
            sf.Composite(None, nl.SumSquares(center=c), outer=nl.L1Ball(2)),
            x,
            cp.sum_squares(x - c) / 2,
            [cp.norm1(x) <= 2],
        ),
        "one prox": (
            sf.Composite(None, nl.Huber(center=c)),
            x,
            cp.sum(cp.huber(x - c)) / 2,
            [],
        ),
        "bounded lasso": (
            sf.Composite(loss, nl.Abs(2), outer=nl.Box(-0.3, 0.2)),
            x,
            squares + 2 * cp.norm1(x),
            [x >= -0.3, x <= 0.2],
        ),
        "group lasso": (
            sf.Composite(loss, nl.L2Norm(9, groups=[5, 3, 4])),
            x,
            squares + 9 * (cp.norm(x[:5]) + cp.norm(x[5:8]) + cp.norm(x[8:])),
            [],
        ),
        "barrier": (sf.Composite(loss, nl.LogBarrier(2)), x, squares - 2 * cp.sum(cp.log(x)), []),
        "quadratic on a plane": (
            sf.Composite(nl.Quadratic(Q, c, offset=7), nl.Hyperplane(returns, 2)),
            x,
            energy + c @ x + 7,
            [returns @ x == 2],
        ),
        "fused logistic": (
            sf.Composite(
                nl.LogisticLoss(A, labels), nl.Abs(), np.diff(np.eye(12), axis=0), outer=nl.Abs(0.5)
            ),
            x,
            cp.sum(cp.logistic(-cp.multiply(labels, A @ x)))
            + cp.norm1(x)
            + cp.norm1(cp.diff(x)) / 2,
            [],
        ),
    }


class Known:
    """A problem, and a check of a result against the independent formulation."""

    def __init__(self, problem, variable, objective, constraints):
        self.problem, self._variable = problem, variable
        self._objective, self._constraints = objective, constraints

    @functools.cached_property
    def optimum(self):
        return least(self._objective, self._constraints)

    def check(self, result):
        assert result.status == "optimal"
        slack = 1e-5 * (1 + abs(self.optimum))
        self._variable.value = result.x
        assert abs(self._objective.value - self.optimum) <= slack
        assert abs(result.objective - self.optimum) <= slack
        assert all(np.max(constraint.violation()) <= 1e-5 for constraint in self._constraints)


@functools.cache
def known(sparse=False):
    models = learning_models(*samples(sparse=sparse)) | ({} if sparse else other_models())
    return {name: Known(*parts) for name, parts in models.items()}
