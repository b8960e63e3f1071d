"""What plots and block diagrams share: their colours, literal text, and saving."""

import io
import os
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigflow._inputs import InputError
from sigflow._output import PathLike, replacing

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

# The properties of a text that is shown as it is, whatever signs it holds.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}

# Each format, with what keeps the date out of it: the same picture gives the same bytes.
_FORMATS: dict[str, dict[str, None] | None] = {
    "png": None,
    "svg": {"Date": None},
    "pdf": {"CreationDate": None},
    "eps": None,
    "jpg": None,
    "jpeg": None,
}


class Picture(Figure):
    """A figure that a notebook can show, though pyplot does not know of it."""

    def _repr_png_(self) -> bytes:
        return encoded(self, "png", dpi=110)


def figure_of(axes: Axes) -> Figure:
    """The whole figure, even if the axes are in a part of it."""
    holder: Any = axes.figure
    whole: Figure = holder.figure
    return whole


def picture_format(path: PathLike, also: tuple[str, ...] = ()) -> str:
    """The format that a file's name asks for."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    suffix = Path(path).suffix.lower().removeprefix(".")
    if suffix not in (*_FORMATS, *also):
        endings = ", ".join(f".{each}" for each in (*_FORMATS, *also))
        raise InputError(f"the name of a picture must end in one of {endings}, not {str(path)!r}")
    return suffix


def encoded(figure: Figure, kind: str, dpi: float = 200) -> bytes:
    buffer = io.BytesIO()
    dateless = {"metadata": _FORMATS[kind]} if _FORMATS[kind] else {}
    with mpl.rc_context({"svg.hashsalt": "sigflow", "pdf.fonttype": 42}):
        figure.savefig(buffer, format=kind, dpi=dpi, **dateless)  # type: ignore[arg-type]
    return buffer.getvalue()


def save(figure: Figure, path: PathLike, dpi: float = 200) -> None:
    content = encoded(figure, picture_format(path), dpi)
    with replacing(path) as stream:
        stream.write(content)
