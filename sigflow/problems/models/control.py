"""Model-predictive control of a linear plant."""

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from sigflow._inputs import InputError, as_bound, as_count, as_matrix, as_vector
from sigflow._jit import Matrix, Vector, kernel
from sigflow.problems.convexity import as_curvature
from sigflow.problems.quadratic import QuadraticProgram

__all__ = ["predictive_control"]

_MATRICES = ("A", "B", "Q", "R", "terminal_cost")


def predictive_control(
    A: Any,
    B: Any,
    Q: Any,
    R: Any,
    horizon: int,
    state: Any = 0.0,
    state_bounds: Any = None,
    input_bounds: Any = None,
    terminal_cost: Any = None,
    reference: Any = 0.0,
) -> "PredictiveControl":
    """Plan the inputs u₀ … u_{N−1} of the plant x_{k+1} = A x_k + B u_k, from x₀ = `state`.

    With N = `horizon` and e_k = x_k − reference_k, the plan minimises

        ½ Σ_{k<N} (e_kᵀ Q e_k + u_kᵀ R u_k) + ½ e_Nᵀ terminal_cost e_N.

    `Solver.update` takes every argument but the horizon. The problem's `states(result)` and
    `inputs(result)` read the plan, with a row for each step.

    Args:
        A: The plant's square matrix.
        B: Its matrix with a column for each input.
        Q: The states' weight: a semidefinite matrix, its diagonal, or one number.
        R: The same for the inputs.
        horizon: The number of steps to plan.
        state: The present state.
        state_bounds: A pair `(lower, upper)` for x₁ … x_N. Each side is None, a number, a vector,
            or a matrix with a row for each step. The present state may lie outside them.
        input_bounds: The same for the inputs.
        terminal_cost: The weight of the last state, Q if not given. "riccati" takes the cost of
            going on for ever under the best unconstrained control.
        reference: The state to track: one vector, or a row for each of x₀ … x_N.

    >>> import sigflow as sf
    >>> cart = sf.models.predictive_control(
    ...     [[1, 1], [0, 1]], [[0.5], [1]], Q=1, R=0.1, horizon=10, input_bounds=(-1, 1)
    ... )
    >>> solver = sf.Solver(cart)
    >>> solver.update(state=[5, 0])
    >>> cart.inputs(solver.solve())[0].round(4)
    array([-1.])
    """
    matrices = {"A": A, "B": B, "Q": Q, "R": R, "terminal_cost": terminal_cost}
    bounds = {"state_bounds": state_bounds, "input_bounds": input_bounds}
    return PredictiveControl(horizon, matrices, state=state, reference=reference, **bounds)


class PredictiveControl(QuadraticProgram):
    """x lists the states x₀ … x_N and then the inputs. The first rows set the present state.

    The attribute `A` is the matrix of these rows, as in any program, and not the plant's.
    """

    _UPDATABLE = (
        *("state", "reference", "state_bounds", "input_bounds", *_MATRICES),
        *QuadraticProgram._VECTORS,
    )

    def __init__(self, horizon: int, matrices: dict[str, Any], **vectors: Any) -> None:
        self.horizon = as_count("horizon", horizon, at_least=1)
        P, rows = self._take_matrices(matrices)
        program = QuadraticProgram(P, np.zeros(P.shape[0]), rows, row_lower=0.0, row_upper=0.0)
        vars(self).update(vars(program))
        self._set(vectors)

    def states(self, result: Any) -> Matrix:
        """The planned x₀ … x_N of a Result, or of its x."""
        return self._plan(result)[: self._first_input].reshape(self.horizon + 1, -1)

    def inputs(self, result: Any) -> Matrix:
        """The planned u₀ … u_{N−1} of a Result, or of its x. Apply the first."""
        return self._plan(result)[self._first_input :].reshape(self.horizon, -1)

    def _plan(self, result: Any) -> Vector:
        x: Vector = np.asarray(getattr(result, "x", result))
        if x.shape != self.c.shape:
            raise InputError(f"result has {x.size} variables, but the plan has {len(self.c)}")
        return x

    def _set(self, changes: dict[str, Any]) -> None:
        if not changes.keys().isdisjoint(_MATRICES):
            sizes = self._states, self._inputs
            given = {name: changes.pop(name, self._matrices[name]) for name in _MATRICES}
            P, rows = self._take_matrices(given)
            if (self._states, self._inputs) != sizes:
                raise InputError(f"the plant must keep its {sizes[0]} states and {sizes[1]} inputs")
            self.P, self.A = as_matrix("P", P), as_matrix("A", rows)
            changes = {"reference": self.reference} | changes
        super()._set(changes)

    def _set_one(self, name: str, value: Any) -> None:
        states, steps = self._states, self.horizon
        if name == "state":
            self.state = as_vector(name, value, states)
            self.row_lower, self.row_upper = self.row_lower.copy(), self.row_upper.copy()
            self.row_lower[:states] = self.row_upper[:states] = self.state
        elif name == "reference":
            self.reference = _by_step(name, value, steps + 1, states)
            self.c = np.zeros(len(self.c))
            self.offset = _track(self._weight, self._last_weight, self.reference, steps, self.c)
        elif name == "state_bounds":
            self._bound(name, value, slice(states, self._first_input), states)
        elif name == "input_bounds":
            self._bound(name, value, slice(self._first_input, None), self._inputs)
        else:
            super()._set_one(name, value)

    def _bound(self, name: str, pair: Any, run: slice, width: int) -> None:
        try:
            lower, upper = (None, None) if pair is None else pair
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a pair (lower, upper)") from None
        self.lower, self.upper = self.lower.copy(), self.upper.copy()
        for side, value, absent in ((self.lower, lower, -np.inf), (self.upper, upper, np.inf)):
            label = f"{name}[{int(absent > 0)}]"
            side[run].reshape(-1, width)[:] = _by_step(label, value, self.horizon, width, absent)

    def _take_matrices(self, given: dict[str, Any]) -> tuple[Any, Any]:
        """Keep the plant and the weights, and return the program's P and A."""
        A = _dense(as_matrix("A", given["A"]))
        states, steps = len(A), self.horizon
        if A.shape != (states, states) or not states:
            raise InputError(f"A must be square, but has shape {A.shape}")
        B = given["B"]
        B = _dense(as_matrix("B", B)) if _axes(B) == 2 else as_vector("B", B)[:, np.newaxis]
        if len(B) != states or not B.size:
            raise InputError(f"B has shape {B.shape}, but needs {states} rows and a column or more")
        Q, R = _as_weight("Q", given["Q"], states), _as_weight("R", given["R"], B.shape[1])
        last = given["terminal_cost"]
        if isinstance(last, str):
            self._last_weight = _riccati(last, A, B, Q, R)
        elif last is None:
            self._last_weight = Q
        else:
            self._last_weight = last = _as_weight("terminal_cost", last, states)
        self._matrices = {"A": A, "B": B, "Q": Q, "R": R, "terminal_cost": last}
        self._weight, (self._states, self._inputs) = Q, B.shape
        self._first_input = (steps + 1) * states

        blocks = [scipy.sparse.coo_array(each) for each in (Q, self._last_weight, R)]
        P = scipy.sparse.block_diag([blocks[0]] * steps + [blocks[1]] + [blocks[2]] * steps)
        earlier_state = scipy.sparse.kron(scipy.sparse.eye_array(steps + 1, k=-1), A, "csr")
        earlier_input = scipy.sparse.kron(scipy.sparse.eye_array(steps + 1, steps, k=-1), B, "csr")
        identity = scipy.sparse.eye_array(self._first_input)
        return P, scipy.sparse.hstack([identity - earlier_state, -earlier_input])


@kernel
def _track(weight: Matrix, last_weight: Matrix, reference: Matrix, steps: int, c: Vector) -> float:
    """Write the linear terms of the tracking cost, and return its constant."""
    size, constant = len(weight), 0.0
    for step in range(steps + 1):
        target, Q = reference[step % len(reference)], weight if step < steps else last_weight
        for i in range(size):
            pull = 0.0
            for j in range(size):
                pull += Q[i, j] * target[j]
            c[step * size + i] = -pull
            constant += pull * target[i] / 2
    return constant


def _by_step(name: str, value: Any, steps: int, width: int, absent: float | None = None) -> Matrix:
    """One row for all the steps, or one for each. Given `absent`, the entries are bounds."""
    if _axes(value) == 2 and np.size(value) != width:
        if np.shape(value) != (steps, width):
            raise InputError(f"{name} has shape {np.shape(value)}, but needs ({steps}, {width})")
        value, size = np.ravel(value), steps * width
    else:
        size = width
    rows = as_vector(name, value, size) if absent is None else as_bound(name, value, size, absent)
    return rows.reshape(-1, width)


def _axes(value: Any) -> int:
    try:
        return int(np.ndim(value))
    except ValueError:  # ragged, which the reader of the value will say by name
        return 1


def _as_weight(name: str, value: Any, size: int) -> Matrix:
    matrix = value if _axes(value) == 2 else np.diag(as_vector(name, value, size))
    return _dense(as_curvature(name, matrix, size))


def _dense(matrix: Any) -> Matrix:
    return matrix if isinstance(matrix, np.ndarray) else np.ascontiguousarray(matrix.toarray())


def _riccati(word: str, A: Matrix, B: Matrix, Q: Matrix, R: Matrix) -> Matrix:
    if word != "riccati":
        raise InputError(f"terminal_cost must be a weight or 'riccati', not {word!r}")
    try:
        cost = scipy.linalg.solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(f"terminal_cost: the Riccati equation has no solution: {error}") from None
    return _as_weight("terminal_cost", cost, len(A))
