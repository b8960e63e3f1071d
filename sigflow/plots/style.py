"""The look of every plot. It is applied while drawing, and never changes matplotlib's settings."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

from sigflow._figures import COLOURS, LITERAL, Picture, figure_of, save
from sigflow._inputs import Array
from sigflow._output import PathLike, printable

_HUGE = 1e200
_DASHES = ("-", "--", "-.")  # for neighbouring shades

_SETTINGS: dict[Any, Any] = {
    "axes.edgecolor": "#444444",
    "axes.axisbelow": True,
    "axes.grid": True,
    "axes.linewidth": 0.7,
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "figure.constrained_layout.h_pad": 0.06,
    "figure.constrained_layout.use": True,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.figsize": (5.6, 3.5),
    "font.size": 9,
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.5,
    "savefig.dpi": 160,
    "xtick.color": "#444444",
    "ytick.color": "#444444",
}


def house_style() -> contextlib.AbstractContextManager[None]:
    """Figures made inside this context get sigflow's colours, fonts and grid."""
    return mpl.rc_context(_SETTINGS)


@contextlib.contextmanager
def plotting(ax: Axes | None, path: PathLike | None) -> Iterator[Axes]:
    """The caller's axes in the caller's style, or new ones in ours. Saves the figure at the end."""
    with house_style() if ax is None else contextlib.nullcontext():
        ax = Picture().add_subplot() if ax is None else ax
        yield ax
        if path is not None:
            save(figure_of(ax), path)


def looks_for(count: int) -> list[dict[str, Any]]:
    """The options that tell so many lines apart. For a few, the axes' own cycle does."""
    if count <= len(COLOURS):
        return [{}] * count
    shades = mpl.colormaps["viridis"](np.linspace(0, 0.9, count))
    return [
        {"color": tuple(each), "linestyle": _DASHES[k % len(_DASHES)]}
        for k, each in enumerate(shades)
    ]


def drawable(values: Array) -> Array:
    """The values within what an axis can show. Overflow leaves a gap."""
    return np.where(np.isfinite(values), np.clip(values, -_HUGE, _HUGE), np.nan)


def use_log_scale(ax: Axes) -> None:
    """Make the vertical axis logarithmic. A curve that falls to zero runs off its bottom."""
    if not ax.dataLim.ymax > 0:
        ax.set_ylim(1e-16, 1)
    ax.set_yscale("log")


def add_legend(ax: Axes, lines: Sequence[Artist], names: Sequence[object]) -> None:
    """A legend that shows each name as it is. Matplotlib would hide `_x`, and typeset `$x$`."""
    for line, name in zip(lines, names, strict=True):
        line.set_label(printable(name).replace("$", r"\$"))  # for a legend that the caller redoes
    legend = ax.legend(lines, ["name"] * len(lines), ncols=1 + len(lines) // 9)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=printable(name), **LITERAL)
