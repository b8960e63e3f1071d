"""Matrix Market files, read by SciPy once their header and their numbers are known to be sound."""

import io
import re
from typing import Any

import numpy as np
import scipy.sparse

from sigflow.io.lines import blocks_of_lines
from sigflow.io.source import Source

_HEADER = re.compile(
    rb"""
    \s* %%?matrixmarket [ \t]+ matrix
    [ \t]+ (array|coordinate)
    [ \t]+ (real|double|integer|unsigned-integer|pattern|complex)
    [ \t]+ (general|symmetric|skew-symmetric|hermitian) [ \t]* \n
    (?: [ \t]*+ (?:%.*+)?+ \n )*+                                     # comments and blank lines
    [ \t]* (\d{1,30}) [ \t]+ (\d{1,30}) (?: [ \t]+ (\d{1,30}) )?      # rows, columns, entries
    [ \t]* (?:\n|$)
    """,
    re.IGNORECASE | re.VERBOSE,
)
_NOT_WHOLE = re.compile(rb"[^-+\d]")


def read_matrix_market(source: Source) -> Any:
    from scipy.io import mmread

    text = source.utf8()
    header = _HEADER.match(text)
    if header is None or (header[1].lower() == b"coordinate") != bool(header[6]):
        raise source.error(
            "a Matrix Market file starts with a line such as "
            "'%%MatrixMarket matrix coordinate real general', and then gives its sizes",
            line=1,
        )
    layout, field, symmetry = (word.decode().lower() for word in header.group(1, 2, 3))
    rows, columns, entries = (int(size or 0) for size in header.group(4, 5, 6))
    line = text.count(b"\n", 0, header.start(4)) + 1
    if field == "complex":
        raise source.error("the matrix is complex; only real numbers are allowed", line=1)
    source.require_dimension(max(rows, columns), "a dimension of the matrix", line)
    source.require_bytes(16 * entries if header[6] else 8 * rows * columns, "the matrix", line)
    if not rows * columns or (symmetry != "general" and rows != columns):
        raise source.error(f"a {symmetry} matrix cannot be {rows} by {columns}", line)
    if layout == "array":
        diagonal = -rows if symmetry == "skew-symmetric" else rows
        entries = rows * columns if symmetry == "general" else (rows * rows + diagonal) // 2
    body = b"\n" * line + text[header.end() :]
    _check_entries(source, body, entries, 2 * bool(header[6]), field != "pattern")
    sizes = b" ".join(filter(None, header.group(4, 5, 6))).decode()
    field = field if field == "pattern" else "real"
    stored = symmetry if layout == "array" else "general"  # SciPy would add a pair given twice
    clean = f"%%MatrixMarket matrix {layout} {field} {stored}\n" + "%\n" * (line - 2) + sizes
    numbers = body[line - 1 :].replace(b"+", b"").lower().replace(b"d", b"e")
    try:
        matrix: Any = mmread(io.BytesIO(clean.encode() + numbers + b"\n"))
    except (ValueError, OverflowError, RuntimeError) as error:
        raise source.error(str(error)) from None
    if layout == "array":
        return matrix
    if field == "pattern":
        kept = np.unique(matrix.row.astype(np.int64) * columns + matrix.col, return_index=True)[1]
        matrix = _entries_at(matrix, kept)
    return matrix if symmetry == "general" else _mirrored(source, matrix, symmetry)


def _entries_at(matrix: Any, kept: Any) -> Any:
    entries = matrix.data[kept], (matrix.row[kept], matrix.col[kept])
    return scipy.sparse.coo_array(entries, matrix.shape)


def _mirrored(source: Source, listed: Any, symmetry: str) -> Any:
    """The whole matrix. A pair may be listed in either triangle, or in both if they agree."""
    sign = -1.0 if symmetry == "skew-symmetric" else 1.0
    listed.sum_duplicates()
    row, column = listed.row.astype(np.int64), listed.col.astype(np.int64)
    pair = np.maximum(row, column) * listed.shape[0] + np.minimum(row, column)
    _, kept, partner = np.unique(pair, return_index=True, return_inverse=True)
    below = np.where(row < column, sign, 1.0) * listed.data
    clashes = (below != below[kept][partner]) | ((row == column) & (below != sign * below))
    if clashes.any():
        i, j = row[clashes][0] + 1, column[clashes][0] + 1
        cause = "is not 0" if i == j else f"disagrees with entry ({j}, {i})"
        raise source.error(f"the matrix is said to be {symmetry}, but entry ({i}, {j}) {cause}")
    once = _entries_at(listed, kept)
    return once + sign * _entries_at(once, once.row != once.col).T


def _check_entries(source: Source, body: bytes, entries: int, indices: int, valued: bool) -> None:
    """SciPy reads as much of a line as makes sense, so that 1,5 would pass for 1."""
    found, width = 0, indices + valued
    for lines in blocks_of_lines(source, body):
        lines.require(lines.first, lines.count == width, f"each line must hold {width} numbers")
        lines.numbers(np.arange(len(lines.words)))
        places = (lines.first[:, np.newaxis] + np.arange(indices)).ravel()
        words = lines.words[places]
        if _NOT_WHOLE.search(b"".join(words)):
            whole = np.array([not _NOT_WHOLE.search(word) for word in words])
            lines.require(places, whole, "{} is not an index")
        found += len(lines)
    if found != entries:
        raise source.error(f"the header promises {entries:,} entries, but there are {found:,}")
