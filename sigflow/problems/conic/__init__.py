"""Cone programs, and the checks of their answers."""

from sigflow.problems.conic.program import ConeProgram

__all__ = ["ConeProgram"]
