"""Sparse LDLᵀ of quasi-definite matrices: ordering, supernodes and the numeric factor."""

from sigflow.linalg.ldl.factor import SparseLDL
from sigflow.linalg.ldl.ordering import TooMuchFill

__all__ = ["SparseLDL", "TooMuchFill"]
