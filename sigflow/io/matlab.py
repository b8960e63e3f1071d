"""MATLAB files up to version 7, read by SciPy once their size is known to be safe."""

import io
import math
import struct
import warnings
import zlib
from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow.io.source import Source
from sigflow.problems.linear import LinearProgram, PolyhedralProgram
from sigflow.problems.quadratic import QuadraticProgram

_HEADER, _COMPRESSED, _PIECE = 128, 15, 2**12
_NOT_NUMBERS = {"cell", "struct", "object", "char", "function", "opaque", "unknown"}


def read_program(source: Source) -> PolyhedralProgram:
    """Minimise ½ xᵀP x + qᵀx + r subject to l ≤ A x ≤ u, from variables of those names."""
    found = read_variables(source)
    if missing := [name for name in ("q", "A", "l", "u") if name not in found]:
        raise source.error(
            f"a problem needs the variables q, A, l and u, and may have P and r; "
            f"this lacks {', '.join(missing)}"
        )
    q, A = found["q"], found["A"]
    keywords = {"row_lower": found["l"], "row_upper": found["u"], "offset": found.get("r", 0.0)}
    try:
        if "P" in found:
            return QuadraticProgram(found["P"], q, A, **keywords)
        return LinearProgram(q, A, **keywords)
    except InputError as error:
        raise source.error(str(error)) from None


def read_variables(source: Source) -> dict[str, Any]:
    """The numeric arrays in a file, dense or sparse, by name."""
    import scipy.io

    if source.data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise source.error("MATLAB's version 7.3 is not supported; save the file with -v7")
    try:
        with warnings.catch_warnings(action="error"):
            _require_small_when_inflated(source)
            names, size = [], 0
            for name, shape, kind in scipy.io.whosmat(io.BytesIO(source.data)):
                if kind not in _NOT_NUMBERS:
                    source.require_dimension(max(shape), f"a dimension of {name}")
                    size += 0 if kind in ("sparse", "logical") else 8 * math.prod(shape)
                    source.require_bytes(size, f"the array {name}")
                    names.append(name)
        with warnings.catch_warnings(action="ignore"):
            found = scipy.io.loadmat(io.BytesIO(source.data), variable_names=names)
    except InputError:
        raise
    except Exception as error:  # SciPy's reader fails in many ways
        raise source.error(f"this is not a sound MATLAB file ({error})") from None
    return {name: found[name] for name in names if np.ndim(found.get(name)) > 0}


def _require_small_when_inflated(source: Source) -> None:
    data = source.data
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    start, size = _HEADER, 0
    while order and start + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        start, end = start + 8, min(start + 8 + length, len(data))
        if kind == _COMPRESSED:
            stream = zlib.decompressobj()
            for piece in range(start, end, _PIECE):
                size += len(stream.decompress(data[piece : min(piece + _PIECE, end)]))
                source.require_bytes(size, "the decompressed file")
        start = end
