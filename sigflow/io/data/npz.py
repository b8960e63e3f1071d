"""NumPy's own files, without pickles, and with each header checked before it is obeyed."""

import io
import math
import zipfile
from typing import Any

import numpy as np
import scipy.sparse

from sigflow.io.matlab import well_formed
from sigflow.io.source import Source

_SPARSE_MEMBERS = {"format", "shape", "data"}


def read_npy(source: Source) -> Any:
    with source.blaming("NumPy"):
        return _array(source, "the array", io.BytesIO(source.data))


def read_npz(source: Source) -> dict[str, Any]:
    """The arrays by name. A file from `scipy.sparse.save_npz` gives its matrix as A."""
    with source.blaming("NumPy"), zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        members = archive.infolist()
        if any(
            each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members
        ):
            raise ValueError("NumPy does not compress in this way")
        source.require_bytes(sum(each.file_size for each in members), "the decompressed file")
        arrays = {}
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                arrays[name] = _array(source, name, stream)
        if not arrays.keys() >= _SPARSE_MEMBERS:
            return {name: array for name, array in arrays.items() if array.dtype.kind in "biufc"}
        source.require_dimension(int(arrays["shape"].max()), "a dimension of the matrix")
        return {"A": well_formed(scipy.sparse.load_npz(io.BytesIO(source.data)))}


def _array(source: Source, name: str, stream: Any) -> Any:
    npy = np.lib.format
    is_first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(stream)
    if dtype.hasobject:
        raise source.error(f"{name} is a pickle, which is unsafe to read; save plain arrays")
    source.require_bytes(max(8, dtype.itemsize) * math.prod(shape), name)
    if len(shape) > 1:
        source.require_dimension(max(shape), f"a dimension of {name}")
    stream.seek(0)
    return npy.read_array(stream, allow_pickle=False)
