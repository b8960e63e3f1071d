"""The residuals of a solve, check by check."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigflow._figures import figure_of
from sigflow._inputs import InputError
from sigflow._jit import Vector
from sigflow._output import PathLike
from sigflow.plots.style import add_legend, drawable, looks_for, plotting, use_log_scale
from sigflow.problems.base import Residuals
from sigflow.problems.result import Result

_ABSCISSAS = {"iterations": "equivalent iterations", "seconds": "seconds"}
_MOST_MARKERS = 30


def history(
    results: Result | Mapping[str, Result],
    path: PathLike | None = None,
    *,
    against: Literal["iterations", "seconds"] = "iterations",
    ax: Axes | None = None,
) -> Figure:
    """Plot a solve's primal residual, dual residual and gap, or the worst of them for several.

    Args:
        results: A Result, or a mapping from labels to Results.
        path: A file to save to: `.png`, `.svg` or `.pdf`.
        against: What runs along the horizontal axis.
        ax: Axes to draw on, in place of a new figure.

    >>> import sigflow as sf
    >>> result = sf.solve(sf.LinearProgram([1, 2], [[1, 1]], row_lower=1, lower=0))
    >>> sf.plots.history(result).axes[0].get_ylabel()
    'relative residual'
    """
    if against not in _ABSCISSAS:
        raise InputError(f"against must be 'iterations' or 'seconds', not {against!r}")
    curves = _curves(results, against)
    with plotting(ax, path) as axes:
        lines = [
            axes.plot(x, y, marker="o" if len(x) <= _MOST_MARKERS else "", markersize=3, **look)[0]
            for (x, y), look in zip(curves.values(), looks_for(len(curves)), strict=True)
        ]
        axes.set(xlabel=_ABSCISSAS[against])
        use_log_scale(axes)
        if isinstance(results, Result):
            axes.set(ylabel="relative residual", title=_summary(results))
        else:
            axes.set(ylabel="largest relative residual")
        axes.set_xlim(left=0)
        if against == "iterations":
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        add_legend(axes, lines, list(curves))
    return figure_of(axes)


def _curves(
    results: Result | Mapping[str, Result], against: str
) -> dict[str, tuple[Vector, Vector]]:
    if isinstance(results, Result):
        x = _column(results, against)
        curves = {}
        for name in Residuals._fields:
            values = _residual(results, name)
            begun = np.logical_or.accumulate(values != 0)  # at the start, some are trivially zero
            curves[name if begun.any() else f"{name} = 0"] = x[begun], values[begun]
        return curves
    given = list(results.values()) if isinstance(results, Mapping) else []
    if not given or not all(isinstance(each, Result) for each in given):
        raise InputError(
            "results must be a Result, or map labels to Results; convergence plots a simulation"
        )
    return {
        label: (
            _column(result, against),
            np.max([_residual(result, name) for name in Residuals._fields], axis=0),
        )
        for label, result in results.items()
    }


def _column(result: Result, name: str) -> Vector:
    return np.array([getattr(check, name) for check in result.history], dtype=float)


def _residual(result: Result, name: str) -> Vector:
    return drawable(_column(result, name))


def _summary(result: Result) -> str:
    status = result.status.replace("_", " ")
    return f"{status} after {result.iterations:,} iteration{'s' * (result.iterations != 1)}"
