"""The LU factors of a basis: chosen among a matrix's columns, and updated one column at a time."""

from sigflow.linalg.lu.elimination import SparseLU
from sigflow.linalg.lu.etas import EtaFile

__all__ = ["EtaFile", "SparseLU"]
