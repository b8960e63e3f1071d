"""Closed convex cones, each defined by its projection."""

from sigflow.nonlinearities.cones.base import Cone
from sigflow.nonlinearities.cones.nonsymmetric import ExponentialCone, PowerCone
from sigflow.nonlinearities.cones.orthants import FreeCone, NonnegativeCone, ZeroCone
from sigflow.nonlinearities.cones.second_order import RotatedCone, SecondOrderCone
from sigflow.nonlinearities.cones.semidefinite import SemidefiniteCone

__all__ = [
    "Cone",
    "ExponentialCone",
    "FreeCone",
    "NonnegativeCone",
    "PowerCone",
    "RotatedCone",
    "SecondOrderCone",
    "SemidefiniteCone",
    "ZeroCone",
]
