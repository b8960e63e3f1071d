"""CPLEX's LP format, in which a program is written much as on paper."""

from sigflow.io.lp.parser import parse
from sigflow.io.polyhedral.assembly import assemble
from sigflow.io.source import Source
from sigflow.problems.linear import PolyhedralProgram

__all__ = ["read_lp"]


def read_lp(source: Source, relax: bool = False) -> PolyhedralProgram:
    return assemble(source, parse(source, relax))
