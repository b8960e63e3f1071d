"""The matching phase for cones, in which each cone has a matrix for its impedance."""

from sigflow.operators.tuned.interior.cones.phase import cone_matching

__all__ = ["cone_matching"]
