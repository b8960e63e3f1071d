"""`Data`, which every reader of samples gives."""

from typing import NamedTuple

from sigflow._inputs import AnyMatrix, Array


class _Fields(NamedTuple):
    A: AnyMatrix
    b: Array | None
    first_index: int | None = None


class Data(_Fields):
    """A row of A for each sample, and its label in b. It unpacks as `A, b, first_index`.

    Attributes:
        A: Dense or sparse, as it was stored.
        b: None if the file holds only a matrix.
        first_index: For LIBSVM, the index in the file of A's first column; otherwise None.
        feature_names: For a table with a header, the names of A's columns; otherwise None.
        target: For a table, the name of b's column, or its number if there is no header.
        classes: If the labels are text, each of them once, sorted. b then holds their indices.
    """

    feature_names: tuple[str, ...] | None = None
    target: str | int | None = None
    classes: tuple[str, ...] | None = None
