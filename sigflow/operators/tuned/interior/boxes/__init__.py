"""Matching for ports that are intervals with linear costs: linear and quadratic programs."""

from sigflow.operators.tuned.interior.boxes.phase import BoxMatching

__all__ = ["BoxMatching"]
