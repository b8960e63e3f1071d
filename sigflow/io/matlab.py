"""MATLAB files up to version 7, read by SciPy once their size is known to be safe."""

import io
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from sigflow._inputs import InputError
from sigflow.io.source import Source
from sigflow.problems.linear import LinearProgram, PolyhedralProgram

_HEADER, _COMPRESSED, _PIECE = 128, 15, 2**12
_SPARSE_CLASS, _NUMERIC_CLASSES, _COMPLEX_FLAG = 5, range(5, 16), 0x800
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16}


def is_matlab(source: Source) -> bool:
    return source.suffix == ".mat" or source.data.startswith(b"MATLAB ")


def read_program(source: Source) -> PolyhedralProgram:
    """Minimise ½ xᵀP x + qᵀx + r subject to l ≤ A x ≤ u, from variables of those names."""
    from sigflow.problems.quadratic import QuadraticProgram  # an LP need not wait for this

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
        raise source.blame(error) from None


def read_variables(source: Source) -> dict[str, Any]:
    """The numeric arrays in a file, dense or sparse, by name."""
    import scipy.io

    if source.data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise source.error("MATLAB's version 7.3 is not supported; save the file with -v7")
    with source.blaming("MATLAB"):
        is_version_4 = 0 in source.data[:4]
        plain: Any = io.BytesIO(source.data if is_version_4 else _numeric_part(source))
        size = 0
        for name, shape, kind in scipy.io.whosmat(plain):
            source.require_dimension(max(shape), f"a dimension of {name}")
            size += 0 if kind in ("sparse", "logical") else 8 * math.prod(shape)
            source.require_bytes(size, f"the array {name}")
        found = scipy.io.loadmat(plain)
        return {
            name: well_formed(array)
            for name, array in found.items()
            if not name.startswith("__") and np.ndim(array) > 0 and array.dtype.kind in "biufc"
        }


def well_formed(array: Any) -> Any:
    """SciPy trusts the indices of a sparse array that it loads, and would crash on bad ones."""
    if hasattr(array, "indptr"):
        if (np.diff(array.indptr) < 0).any():
            raise ValueError("the indices of a sparse array are damaged")
        array.check_format()
    return array


def _numeric_part(source: Source) -> bytes:
    """The file with only its numeric arrays, decompressed, and each checked to be well formed.

    SciPy follows the codes in a file without checking them, so a damaged one would crash Python.
    """
    header, body = source.data[:_HEADER], memoryview(source.data)[_HEADER:]
    order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
    if order is None:
        raise ValueError("it has no header")
    stored, size = list(_elements(body, order)), 0
    for kind, content in stored:
        stream = zlib.decompressobj()
        for start in range(0, len(content) if kind == _COMPRESSED else 0, _PIECE):
            size += len(stream.decompress(content[start : start + _PIECE]))
            source.require_bytes(size, "the decompressed file")
    kept: list[bytes | memoryview] = [header]
    for kind, content in stored:
        if kind == _COMPRESSED:
            kind, content = next(_elements(memoryview(zlib.decompress(content)), order))
        if _is_numeric(content, order):
            kept += [struct.pack(f"{order}II", kind, len(content)), content]
    return b"".join(kept)


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the contents of each element in turn."""
    start = 0
    while start < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, start)
        if kind >> 16:  # up to four bytes are packed beside their tag
            yield kind & 0xFFFF, data[start + 4 : start + 8]
            start += 8
            continue
        if not kind or start + 8 + length > len(data):
            raise ValueError("it is cut short or damaged")
        yield kind, data[start + 8 : start + 8 + length]
        start += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _is_numeric(array: memoryview, order: str) -> bool:
    """An array's elements are its flags, shape and name, any indices, and its values."""
    (flags,) = struct.unpack_from(f"{order}I", array, 8)
    if flags & 0xFF not in _NUMERIC_CLASSES:
        return False
    needed = 3 + 2 * (flags & 0xFF == _SPARSE_CLASS) + bool(flags & _COMPLEX_FLAG)
    kinds = [kind for kind, _ in itertools.islice(_elements(array[16:], order), needed + 1)]
    if len(kinds) != needed or not _NUMERIC_TYPES.issuperset(kinds):
        raise ValueError("an array is damaged")
    return True
