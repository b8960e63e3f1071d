"""A program in balanced units, with its rows in the order that the C wants."""

from typing import Any

import numpy as np
import scipy.sparse

from sigflow._inputs import InputError
from sigflow._jit import Flags, Integers, Vector
from sigflow.graph.varying import as_varying
from sigflow.linalg.equilibration import balancing_scales
from sigflow.linalg.maps import as_stored
from sigflow.problems.linear import PolyhedralProgram

SETS_COST, SETS_LOWER, SETS_UPPER, SETS_BOTH = range(4)
_ROLES = {"c": SETS_COST, "lower": SETS_LOWER, "upper": SETS_UPPER, "rhs": SETS_BOTH}


class Balanced:
    """Minimise ½ xᵀP x + costᵀx, with lower ≤ (x, A x) ≤ upper. An entry is a variable or a row.

    Every scale is a power of two, so the data keep their bits.

    Attributes:
        units: The user's x for each unit of this x.
        varying: The checked argument.
        roles, places, scales: What each parameter sets, at which entry, and times what.
    """

    def __init__(self, problem: PolyhedralProgram, varying: Any) -> None:
        self.rows, columns = problem.shape
        self.columns = columns
        if not columns:
            raise InputError("the problem has no variables")
        A, curvature = scipy.sparse.csr_array(problem.A), problem._curvature()
        P: Any = scipy.sparse.csr_array((columns, columns) if curvature is None else curvature)
        lower = np.concatenate([problem.lower, problem.row_lower])
        upper = np.concatenate([problem.upper, problem.row_upper])
        self.varying = {} if varying is None else as_varying(varying, problem.shape)
        roles, places = [np.zeros(0, np.int64)], [np.zeros(0, np.int64)]
        for key, indices in self.varying.items():
            places.append(indices + columns * (key == "rhs" or key.startswith("row_")))
            roles.append(np.full(len(indices), _ROLES[key.removeprefix("row_")]))
            if key == "rhs" and len(wrong := indices[(lower != upper)[places[-1]]]):
                raise InputError(f"varying['rhs'] holds {wrong[0]}, which is not an equality")
        self.roles, self.places = np.concatenate(roles), np.concatenate(places)

        units = _units(A, P, lower, upper)
        self.units = units[:columns]
        by_columns = scipy.sparse.diags_array(self.units)
        by_rows = scipy.sparse.diags_array(1 / units[columns:])
        P, cost = by_columns @ P @ by_columns, problem.sense * problem.c * self.units
        worth = float(_power_of_two(max(P.diagonal().max(), _typical(cost, 0.0)) or 1.0))
        self.A: Any = scipy.sparse.csr_array(by_rows @ A @ by_columns)
        self.P: Any = scipy.sparse.csr_array(P / worth)
        self.A.eliminate_zeros()
        self.cost, self.lower, self.upper = cost / worth, lower / units, upper / units
        own = units[self.places]
        self.scales = np.where(self.roles == SETS_COST, problem.sense * own / worth, 1 / own)

    def are_set(self, *roles: int) -> Flags:
        """The entries for which a parameter has one of these roles."""
        entries = np.zeros(len(self.lower), bool)
        entries[self.places[np.isin(self.roles, roles)]] = True
        return entries

    @property
    def is_equality(self) -> Flags:
        """The entries whose two bounds are always equal."""
        return np.asarray((self.lower == self.upper) & ~self.are_set(SETS_LOWER, SETS_UPPER))

    @property
    def is_bounded(self) -> Flags:
        has_bound = np.isfinite(self.lower) | np.isfinite(self.upper)
        return np.asarray(has_bound | self.are_set(SETS_LOWER, SETS_UPPER))

    @property
    def is_always_crossed(self) -> bool:
        """Whether no value lies between two bounds that no parameter sets."""
        is_fixed = ~self.are_set(SETS_LOWER, SETS_UPPER, SETS_BOTH)
        is_empty = (self.lower > self.upper) | np.isposinf(self.lower) | np.isneginf(self.upper)
        return bool((is_empty & is_fixed).any())

    def reorder(self, rows: Integers) -> None:
        order = np.concatenate([np.arange(self.columns), self.columns + rows])
        self.A, self.lower, self.upper = self.A[rows], self.lower[order], self.upper[order]
        self.places = np.argsort(order)[self.places]


def _units(A: Any, P: Any, lower: Vector, upper: Vector) -> Vector:
    """A unit for each entry, in which lines have like sizes and a typical bound is about 1."""
    columns, stored = A.shape[1], as_stored(A)
    scales = balancing_scales(stored)
    if steepest := (P.diagonal() * scales[:columns] ** 2).max():  # the objective's units are free
        scales = balancing_scales(stored, as_stored(P / steepest))
    units = np.concatenate([scales[:columns], 1 / scales[columns:]])
    return _power_of_two(units * _typical(np.concatenate([lower / units, upper / units]), 1.0))


def _typical(values: Vector, otherwise: float) -> float:
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.quantile(sizes, 0.25, method="lower")) if len(sizes) else otherwise


def _power_of_two(values: Any) -> Vector:
    return np.asarray(np.exp2(np.rint(np.log2(values))))
