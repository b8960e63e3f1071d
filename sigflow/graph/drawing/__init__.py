"""Block diagrams: signals run left to right, and return below.

`diagram` reads a graph, `flow` gives each block a column and `rows` a height, `channels` routes
the wires, `layout` puts these together, and `render` paints the result. `dot` exports.
"""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigflow._figures import figure_of, picture_format, save
from sigflow._output import PathLike, replacing
from sigflow.graph.drawing.diagram import describe, with_constants_inline
from sigflow.graph.drawing.dot import dot_source
from sigflow.graph.drawing.layout import lay_out
from sigflow.graph.drawing.render import new_axes, render
from sigflow.graph.wiring import Wiring

__all__ = ["draw", "to_dot"]

_DOT_SUFFIXES = ("dot", "gv")
_MOST_PIXELS = 6000  # along a side


def check_name(path: PathLike) -> str:
    """The format that the name of a diagram's file asks for."""
    return picture_format(path, also=_DOT_SUFFIXES)


def draw(
    wiring: Wiring,
    path: PathLike | None = None,
    *,
    ax: Axes | None = None,
    names: bool = True,
    expand: bool = True,
) -> Figure:
    """Draw the graph as a block diagram. An input that nothing drives is marked in red.

    Args:
        wiring: What to draw; it need not be finished.
        path: A file to save to: `.svg`, `.pdf`, `.png`, or `.dot` for Graphviz.
        ax: Axes to fit it into, in place of a new figure of its own size.
        names: Whether to write each block's name under it.
        expand: Whether to show the inside of nested graphs.
    """
    kind = None if path is None else check_name(path)
    diagram = describe(wiring, expand=expand)
    layout = lay_out(with_constants_inline(diagram), names=names)
    ax = new_axes(layout) if ax is None else ax
    render(layout, ax)
    figure = figure_of(ax)
    if path is not None and kind in _DOT_SUFFIXES:
        with replacing(path) as stream:
            stream.write(dot_source(diagram).encode())
    elif path is not None:
        save(figure, path, dpi=min(200, _MOST_PIXELS / max(figure.get_size_inches())))
    return figure


def to_dot(wiring: Wiring) -> str:
    """The graph in Graphviz's DOT language."""
    return dot_source(describe(wiring))
