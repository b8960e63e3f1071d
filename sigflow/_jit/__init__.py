"""Numba plumbing: cached kernels, records that carry their data, and calls by address."""

from sigflow._jit.arrays import Flags, Indices, Integers, Matrix, Vector
from sigflow._jit.kernels import kernel
from sigflow._jit.records import Record

__all__ = ["Flags", "Indices", "Integers", "Matrix", "Record", "Vector", "kernel"]
