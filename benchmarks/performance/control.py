"""A controller in closed loop: the time of `update`, `solve` and reading x, beside the peers'."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.masses import MOST_FORCE, MOST_STATE, NOISE, SIZES, Condensed, Masses
from benchmarks.performance.races import Setup
from benchmarks.tables import Target, print_table
from sigflow._jit import Matrix, Vector
from sigflow.linalg.threads import blas_threads

# From a state to the planned forces, or to None if there is no plan.
Planner = Callable[[Vector], Vector | None]

_STEPS, _TURN = 600, 50
_OVER_DAQP = (3.0, 1.5, 1.0)


def closed_loop(setup: Setup) -> list[Target]:
    cases = [(*size, NOISE, most) for size, most in zip(SIZES, _OVER_DAQP, strict=True)]
    targets, rows = [], []
    for masses, horizon, noise, most in [*cases, (*SIZES[-1], 3 * NOISE, 1.0)]:
        plant, name = Masses.of(masses), f"{masses} masses, horizon {horizon}, noise {noise:.1f}"
        states, plans = _trajectory(plant, horizon, noise)
        planners = [_sigflow(plant, horizon, states[0]), _daqp(plant, horizon)]
        planners += [_osqp(plant, horizon, states[0])] if noise == NOISE else []
        with blas_threads(1):
            times, errors = _replay(planners, states, plans)
        medians, slowest = np.median(times, axis=1), np.percentile(times[0], 99)
        micro = [1e6 * float(each) for each in (slowest, *medians, np.nan)]
        rows.append([name, len(states), *micro[:4]])
        targets.append(Target(f"{name}: median over DAQP's", medians[0] / medians[1], most))
        if noise == NOISE:
            work = f"{name}: 99th percentile over OSQP's median"
            targets.append(Target(work, slowest / medians[2], 1))
        targets.append(Target(f"{name}: largest error of x", errors[0], 1e-6))
    header = ["Plant", "Steps", "sigflow's 99th percentile", "sigflow", "DAQP", "OSQP"]
    print_table("A step of the controller, median µs", header, rows)
    return targets


def endurance(setup: Setup) -> list[Target]:
    import psutil

    (masses, horizon), steps = SIZES[0], 10**5 if setup.small else 10**6
    plant = Masses.of(masses)
    states, plans = _trajectory(plant, horizon, NOISE)
    plan, errors, memory = _sigflow(plant, horizon, states[0]), [], []
    for _ in range(-(-steps // len(states))):
        errors.append(np.abs(np.array([plan(state) for state in states]) - plans).max())
        memory.append(psutil.Process().memory_info().rss / 1e6)
    work, note = f"{steps:,} re-solves", f"{errors[0]:.1e} at first and {errors[-1]:.1e} at last"
    return [
        Target(f"{work}: growth of memory, MB", memory[-1] - memory[1], 1),
        Target(f"{work}: the last error over the first", errors[-1] / errors[0], 2, note=note),
    ]


def _trajectory(plant: Masses, horizon: int, noise: float) -> tuple[Matrix, Matrix]:
    """The states of a loop that DAQP closes, and its plans. It starts anew if no plan exists."""
    random, plan = np.random.default_rng(0), _daqp(plant, horizon, primal_tol=1e-11)
    state, states, plans = plant.first_state(random), list[Vector](), []
    while len(states) < _STEPS:
        if np.abs(state).max() > MOST_STATE or (forces := plan(state)) is None:
            state = plant.first_state(random)
            continue
        states.append(state)
        plans.append(forces.copy())
        state = plant.step(state, forces[: plant.B.shape[1]], random, noise)
    return np.array(states), np.array(plans)


def _replay(planners: list[Planner], states: Matrix, plans: Matrix) -> tuple[Matrix, Vector]:
    """The planners take turns, so that a slow spell of the machine slows them all."""
    times, errors = np.empty((len(planners), len(states))), np.zeros(len(planners))
    for start in range(0, len(states), _TURN):
        for number, plan in enumerate(planners):
            for step, state in enumerate(states[start : start + _TURN], start):
                started = time.perf_counter()
                forces = plan(state)
                times[number, step] = time.perf_counter() - started
                error = np.inf if forces is None else np.abs(forces - plans[step]).max()
                errors[number] = max(errors[number], error)
    return times, errors


def _sigflow(plant: Masses, horizon: int, first: Vector) -> Planner:
    problem, forces = plant.controller(horizon, first), horizon * plant.B.shape[1]
    for _ in range(2):  # the first loads the kernels
        solver = sf.Solver(problem, workers=1)
        solver.solve()
        solver.update(state=first / 2)
        solver.solve()
    solver = sf.Solver(problem, workers=1)

    def plan(state: Vector) -> Vector | None:
        solver.update(state=state)
        result = solver.solve()
        return result.x[-forces:] if result.status == "optimal" else None

    return plan


def _daqp(plant: Masses, horizon: int, **settings: float) -> Planner:
    """DAQP is given the problem condensed to its forces."""
    import daqp

    H, F, free, forced = Condensed.of(plant, horizon)
    most = np.repeat([MOST_FORCE, MOST_STATE], [len(H), len(free)])
    shift, model = np.vstack([np.zeros(F.shape), free]), daqp.Model()
    model.setup(H, np.zeros(len(H)), forced, most, -most)
    model.settings = model.settings | settings

    def plan(state: Vector) -> Vector | None:
        drift = shift @ state
        model.update(f=F @ state, bupper=most - drift, blower=-most - drift)
        forces, _, flag, _ = model.solve()
        return forces if flag > 0 else None

    return plan


def _osqp(plant: Masses, horizon: int, first: Vector) -> Planner:
    import osqp

    qp: Any = plant.controller(horizon, first)
    rows = scipy.sparse.vstack([scipy.sparse.csr_array(qp.A), scipy.sparse.eye_array(len(qp.c))])
    lower, upper = np.r_[qp.row_lower, qp.lower], np.r_[qp.row_upper, qp.upper]
    matrices = scipy.sparse.csc_matrix(qp.P), scipy.sparse.csc_matrix(rows)
    solver, forces = osqp.OSQP(), horizon * plant.B.shape[1]
    solver.setup(
        matrices[0], qp.c, matrices[1], lower, upper, eps_abs=1e-6, eps_rel=1e-6, verbose=False
    )

    def plan(state: Vector) -> Vector | None:
        lower[: len(state)] = upper[: len(state)] = state
        solver.update(l=lower, u=upper)
        plan: Vector = solver.solve(raise_error=False).x[-forces:]
        return plan

    return plan
