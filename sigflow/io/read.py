"""`read`: from a file of any known format to a problem."""

import os
import re

from sigflow.io.matlab import is_matlab, read_program
from sigflow.io.source import MAX_BYTES, MAX_DIMENSION, Source
from sigflow.problems.base import Problem

# Not .lp, which is also given to linear programs in MPS.
_SUFFIXES = {".mps": "mps", ".qps": "mps", ".cbf": "cbf", ".dat-s": "sdpa", ".sdpa": "sdpa"}
_STARTS = {
    "mps": re.compile(rb"\s*+(?:\*.*+\s*+)*+(?:NAME|ROWS|OBJSENSE?|OBJNAME)\s", re.IGNORECASE),
    # A comment in quotes, or else a count that may follow comments with a star.
    "sdpa": re.compile(rb'\s*+(?:\*.*+\s*+)*+(?:"|\d+\s)'),
    "cbf": re.compile(rb"\s*+(?:#.*+\s*+)*+VER\s", re.IGNORECASE),
    "lp": re.compile(rb"\s*+(?:\\|/[*/]|(?:min|max)(?:imi[sz]e|imum)?[\s:])", re.IGNORECASE),
}


def read(
    path: str | os.PathLike[str],
    *,
    relax: bool = False,
    max_bytes: int = MAX_BYTES,
    max_dimension: int = MAX_DIMENSION,
) -> Problem:
    """Read an MPS, QPS, LP, CBF, SDPA or MATLAB file, perhaps compressed by gzip, bzip2 or xz.

    A fault raises `InputError`, which names the file, the line and the cause.

    Args:
        path: The file. Its contents tell the format, where its ending does not.
        relax: Whether to read integer variables as continuous, rather than refuse them.
        max_bytes: The limit on the file's size once decompressed, and on each array it implies.
        max_dimension: The limit on each count and index in it.

    Returns:
        A `LinearProgram`, a `QuadraticProgram` or a `ConeProgram`.

    >>> import pathlib, tempfile
    >>> import sigflow as sf
    >>> text = "ROWS\\n N cost\\n G need\\nCOLUMNS\\n x cost 3 need 1\\nRHS\\n need 2\\nENDATA\\n"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "tiny.mps").write_text(text)
    ...     sf.read(pathlib.Path(folder, "tiny.mps"))
    <LinearProgram: 1 rows, 1 columns>
    """
    source = Source(path, max_bytes, max_dimension)
    # A text reader is imported only if it is needed, for the sake of the command's start-up time.
    match _format(source):
        case "matlab":
            return read_program(source)
        case "sdpa":
            from sigflow.io.sdpa import read_sdpa

            return read_sdpa(source, relax)
        case "lp":
            from sigflow.io.lp import read_lp

            return read_lp(source, relax)
        case "cbf":
            from sigflow.io.cbf import read_cbf

            return read_cbf(source, relax)
        case _:
            from sigflow.io.mps import read_mps

            return read_mps(source, relax)


def _format(source: Source) -> str:
    if is_matlab(source):
        return "matlab"
    if source.suffix in _SUFFIXES:
        return _SUFFIXES[source.suffix]
    text = source.utf8()
    found = (name for name, start in _STARTS.items() if start.match(text))
    return next(found, "lp" if source.suffix == ".lp" else "mps")
