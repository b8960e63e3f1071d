"""`write`: from a problem to a file."""

import bz2
import contextlib
import gzip
import itertools
import os
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from sigflow._inputs import Array, InputError
from sigflow._output import PathLike, replacing
from sigflow.io.cbf.writer import cbf_lines
from sigflow.io.lp.writer import lp_lines
from sigflow.io.mps.writer import mps_lines
from sigflow.io.source import plain_suffix
from sigflow.nonlinearities.cones import Cone
from sigflow.nonlinearities.cones.orthants import IntervalCone
from sigflow.problems.base import Problem
from sigflow.problems.conic import ConeProgram
from sigflow.problems.linear import LinearProgram, PolyhedralProgram
from sigflow.problems.quadratic import QuadraticProgram

_SUFFIXES = (".mps", ".qps", ".lp", ".cbf")
_LINES_AT_ONCE = 4096


def write(problem: Problem, path: PathLike) -> None:
    """Write a linear, quadratic or cone program as an MPS, LP or CBF file.

    Every number is kept to the bit. The file appears whole or not at all. A name that the format
    cannot hold is replaced, with a warning, and a problem that it cannot hold raises `InputError`.

    Args:
        problem: MPS and LP hold linear and quadratic programs. CBF holds linear and cone programs.
        path: It ends in `.mps`, `.qps`, `.lp` or `.cbf`, and then perhaps `.gz`, `.bz2` or `.xz`.

    >>> import pathlib, tempfile
    >>> import sigflow as sf
    >>> lp = sf.LinearProgram([3, 2], [[1, 1]], row_upper=4, lower=0, maximize=True)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sf.write(lp, pathlib.Path(folder, "tiny.lp"))
    ...     print(pathlib.Path(folder, "tiny.lp").read_text(), end="")
    Maximize
     obj: + 3 x1 + 2 x2
    Subject To
     c1: + 1 x1 + 1 x2 <= 4
    Bounds
    End
    """
    suffix = written_format(path)
    if not isinstance(problem, PolyhedralProgram | ConeProgram):
        raise InputError(
            "problem must be a LinearProgram, a QuadraticProgram or a ConeProgram, "
            f"not {type(problem).__name__}"
        )
    if suffix == ".cbf":
        lines = cbf_lines(problem)
    else:
        lines = (lp_lines if suffix == ".lp" else mps_lines)(_without_cones(problem))
    with replacing(path) as file, _compressing(file, os.fsdecode(path)) as stream:
        while batch := list(itertools.islice(lines, _LINES_AT_ONCE)):
            stream.write(("\n".join(batch) + "\n").encode())


def written_format(path: Any) -> str:
    """The ending that names the format, such as ".lp"."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    name = os.fsdecode(path)
    if plain_suffix(name) not in _SUFFIXES or "\0" in name:
        raise InputError(
            f"cannot write {name}: the name must end in .mps, .qps, .lp or .cbf, "
            "and then perhaps .gz, .bz2 or .xz"
        )
    return plain_suffix(name)


@contextlib.contextmanager
def _compressing(file: BinaryIO, name: str) -> Iterator[Any]:
    stream: Any
    match name.lower().rpartition(".")[2]:
        case "gz":  # with no name or date inside, so that the same model gives the same bytes
            stream = gzip.GzipFile("", "wb", compresslevel=6, fileobj=file, mtime=0)
        case "bz2":
            stream = bz2.BZ2File(file, "wb")
        case "xz":
            import lzma  # some builds of Python lack it

            stream = lzma.LZMAFile(file, "wb")  # noqa: SIM115
        case _:
            stream = contextlib.nullcontext(file)
    with stream as opened:
        yield opened


def _without_cones(problem: PolyhedralProgram | ConeProgram) -> PolyhedralProgram:
    if isinstance(problem, PolyhedralProgram):
        return problem
    lower, upper = _intervals(problem.cones)
    below, above = _intervals(problem.row_cones)
    keywords: dict[str, Any] = {
        "lower": lower,
        "upper": upper,
        "row_lower": problem.b + below,
        "row_upper": problem.b + above,
        "offset": problem.offset,
        "maximize": problem.maximize,
        "column_names": problem.column_names,
        "row_names": problem.row_names,
    }
    if problem.P is None:
        return LinearProgram(problem.c, problem.A, **keywords)
    return QuadraticProgram(problem.P, problem.c, problem.A, **keywords)


def _intervals(cones: tuple[Cone, ...]) -> Array:
    """The lower bounds and the upper bounds that linear cones put on their entries."""
    bounds = []
    for cone in cones:
        if not isinstance(cone, IntervalCone):
            raise InputError(f"MPS and LP files cannot hold a {type(cone).__name__}; write .cbf")
        bounds.append((cone.lower, cone.upper))
    return np.reshape(bounds, (-1, 2)).repeat([cone.size for cone in cones], axis=0).T
