"""Cone programs."""

from sigflow.problems.conic.program import ConeProgram

__all__ = ["ConeProgram"]
