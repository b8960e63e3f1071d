"""A probe's records over the trials of one simulation or several."""

from collections.abc import Iterable, Mapping
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigflow._figures import LITERAL, figure_of
from sigflow._inputs import Array, InputError, as_number
from sigflow._output import PathLike, printable
from sigflow.graph.simulator.trace import Series, Trace
from sigflow.plots.style import add_legend, drawable, looks_for, plotting, use_log_scale


def convergence(
    traces: Trace | Iterable[Trace] | Mapping[str, Trace],
    probe: str | None = None,
    path: PathLike | None = None,
    *,
    line: Literal["median", "mean"] = "median",
    spread: float = 0.8,
    log: bool | None = None,
    against: str | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot a probe against time, with a line and a band for each simulation.

    Time is in equivalent iterations, or in ticks if every simulation was given `ticks`.

    Args:
        traces: What `simulate` returned: one, several (labelled by their p), or a mapping from
            labels to them.
        probe: The name of a probe that records one number. It may be left out if there is only one.
        path: A file to save to: `.png`, `.svg` or `.pdf`.
        line: What the line shows of the trials.
        spread: The share of the trials inside the band; 0.8 is from the 10% to the 90% quantile.
        log: Whether the vertical axis is logarithmic. By default it is, if no value is negative
            and they span more than a factor of 100.
        against: A probe whose mean takes the place of time, such as a network's `"bits"`.
        ax: Axes to draw on, in place of a new figure.

    >>> import sigflow as sf
    >>> problem = sf.models.basis_pursuit([[1, 2]], [4])
    >>> graphs = [sf.synthesize(problem, p).probe("error", distance_to=[0, 2]) for p in (0.2, 0.8)]
    >>> figure = sf.plots.convergence([sf.simulate(graph, 50, trials=20) for graph in graphs])
    >>> [line.get_label() for line in figure.axes[0].lines]
    ['p = 0.2', 'p = 0.8']
    """
    if line not in ("median", "mean"):
        raise InputError(f"line must be 'median' or 'mean', not {line!r}")
    if as_number("spread", spread, at_least=0) > 1:
        raise InputError(f"spread must be at most 1, not {spread:g}")
    labels, runs = _labelled(traces)
    probe = _only_probe(runs[0]) if probe is None else probe
    records = [trace[probe] for trace in runs]
    curves = [_curves(probe, series, line, spread) for series in records]
    log = _spans_decades(np.hstack(curves)) if log is None else log
    if against is not None:
        unit, clocks = against, [_curves(against, trace[against], "mean", 0)[0] for trace in runs]
    elif all(trace._unit == "ticks" for trace in runs):
        unit, clocks = "ticks", [series.ticks for series in records]
    else:
        unit, clocks = "equivalent iterations", [series.iterations for series in records]

    with plotting(ax, path) as axes:
        lines = []
        for times, curve, look in zip(clocks, curves, looks_for(len(runs)), strict=True):
            centre, low, high = drawable(curve)
            lines += axes.plot(times, centre, **look)
            colour = lines[-1].get_color()
            axes.fill_between(times, low, high, color=colour, alpha=0.2, linewidth=0)
        axes.set_xmargin(0)
        axes.set_xlabel(printable(unit), **LITERAL)
        if log:
            use_log_scale(axes)
        axes.set_ylabel(printable(probe), **LITERAL)
        add_legend(axes, lines, labels)
    return figure_of(axes)


def _labelled(traces: object) -> tuple[list[str], list[Trace]]:
    if isinstance(traces, Trace):
        traces = [traces]
    given = traces.values() if isinstance(traces, Mapping) else traces
    runs = list(given) if isinstance(given, Iterable) else []
    if not runs or not all(isinstance(each, Trace) for each in runs):
        raise InputError(
            "traces must be what simulate returns, or several of those; history plots a Result"
        )
    return list(traces) if isinstance(traces, Mapping) else [f"p = {t.p:.3g}" for t in runs], runs


def _only_probe(trace: Trace) -> str:
    if len(trace) == 0:
        raise InputError("the graph has no probe; add one with graph.probe before simulating")
    if len(trace) > 1:
        raise InputError(f"say which probe to plot: one of {list(trace)}")
    return next(iter(trace))


def _curves(probe: str, series: Series, line: str, spread: float) -> Array:
    """Three rows: the line, and the band's lower and upper edges."""
    if series.mean.size != len(series.iterations):
        raise InputError(f"probe {probe!r} records a vector; give it distance_to or objective")
    curves = series.quantile([0.5, (1 - spread) / 2, (1 + spread) / 2]).reshape(3, -1)
    if line == "mean":
        curves[0] = series.mean.ravel()
    return curves


def _spans_decades(values: Array) -> bool:
    positive = values[(values > 0) & np.isfinite(values)]
    return bool(len(positive) and not (values < 0).any() and positive.max() / 100 > positive.min())
