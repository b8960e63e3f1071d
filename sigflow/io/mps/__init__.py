"""MPS and QPS files, in free or fixed format."""

from sigflow.io.mps.comments import heed_comments
from sigflow.io.mps.fixed import as_free_format
from sigflow.io.mps.parser import parse
from sigflow.io.polyhedral.assembly import assemble
from sigflow.io.source import FileError, Source
from sigflow.problems.linear import PolyhedralProgram

__all__ = ["read_mps"]


def read_mps(source: Source, relax: bool = False) -> PolyhedralProgram:
    """Read in free format, which also fits nearly every fixed file, and failing that by columns."""
    text = source.utf8()
    try:
        model = parse(source, text, relax)
    except FileError as as_free:
        rewritten = as_free_format(text, as_free.line)
        if rewritten is None:
            raise
        try:
            model = parse(source, rewritten, relax)
        except FileError as as_fixed:
            # The reading that got further is the one that the author meant.
            raise as_free if 0 < as_fixed.line <= as_free.line else as_fixed from None
    heed_comments(source, text, model)
    return assemble(source, model)
