"""Paints a layout with matplotlib."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Circle, Patch, PathPatch, Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.transforms import Affine2D

from sigflow._figures import Picture
from sigflow.graph.drawing.layout import Layout, Placed, Point, Segment
from sigflow.graph.drawing.lettering import outline_of, text_width
from sigflow.graph.drawing.palette import ALARM, FAINT, FILLS, INK
from sigflow.graph.drawing.symbols import LABEL_SIZE, NOTE_SIZE, RADIUS, Port

_MARGIN = 14
_STROKE = 0.9
_ARROW_LENGTH, _ARROW_HALF_WIDTH = 6.0, 2.3


def new_axes(layout: Layout) -> Axes:
    """Axes that fill a figure of the layout's own size."""
    inches = ((layout.width + 2 * _MARGIN) / 72, (layout.height + 2 * _MARGIN) / 72)
    figure = Picture(figsize=inches, facecolor="white")
    figure.set_layout_engine("none")
    return figure.add_axes((0, 0, 1, 1))


def render(layout: Layout, ax: Axes) -> None:
    """Paint the layout as large as the axes allow, with its text to scale."""
    ax.set(xlim=(-_MARGIN, layout.width + _MARGIN), ylim=(layout.height + _MARGIN, -_MARGIN))
    ax.set_aspect("equal")
    ax.set_axis_off()
    _Painter(ax).paint(layout)


class _Painter:
    """Draws a layout with its corner at `origin`, inside `depth` nested graphs."""

    def __init__(self, ax: Axes, origin: Point = (0, 0), depth: int = 0) -> None:
        self._ax, self._origin, self._depth = ax, origin, depth
        self._shared: dict[str, Any] = {
            "transform": Affine2D().translate(*origin) + ax.transData,
            "clip_on": False,
            "zorder": 1 + depth,
        }

    def paint(self, layout: Layout) -> None:
        self._lines([each[1:] for each in layout.segments], INK)
        for block in layout.blocks:
            self._block(block)
        heads = [_arrowhead(each) for each in layout.arrows]
        self._ax.add_collection(PolyCollection(heads, color=INK, linewidth=0, **self._shared))
        for dot in layout.dots:
            self._patch(Circle(dot, 1.7), INK)
        for (x, y), text in layout.sizes:
            self._lines([((x - 2, y + 3), (x + 2, y - 3))], INK)
            self._text(x, y - 8, text, NOTE_SIZE, FAINT)
        self._lines([each[1:] for each in layout.loose_inputs], ALARM)
        for each in layout.loose_inputs:
            self._patch(Circle(each.start, 2.2), "white", ALARM)

    def _block(self, block: Placed) -> None:
        symbol, x, y, facing, inner = block
        half_width, half = symbol.width / 2, symbol.half_height
        if outline := _outline(block):
            fill = INK if symbol.outline == "bar" else FILLS.get(symbol.kind, "white")
            self._patch(outline, fill, FAINT if inner else INK, "--" if inner else "-")
        if inner is not None:
            left, top = self._origin
            corner = left + x - inner.width / 2, top + y - inner.height / 2
            _Painter(self._ax, corner, self._depth + 1).paint(inner)

        if symbol.outline == "circle":
            self._lines([((x - 4, y), (x + 4, y)), ((x, y - 4), (x, y + 4))], INK)
            self._text(x + RADIUS - 1, y + RADIUS + 3, symbol.caption, NOTE_SIZE, FAINT, align=1)
        else:
            self._text(x, y + half + 7, symbol.caption, NOTE_SIZE, FAINT)
        shift = -facing * 0.16 * symbol.width if symbol.outline == "triangle" else 0
        self._text(x + shift, y, symbol.label, symbol.label_size, INK)
        for side, ports in ((-facing, symbol.inputs), (facing, symbol.outputs)):
            for port in ports.values():
                self._port_note(block, x + side * half_width, side, port)

    def _port_note(self, block: Placed, edge: float, side: int, port: Port) -> None:
        y = block.y + port.offset
        match block.symbol.outline:
            case "circle" if port.offset:
                self._text(block.x, y - 7, port.constant, LABEL_SIZE, INK)
                y = block.y + math.copysign(RADIUS + 6, port.offset)
                self._text(block.x - 4, y, port.note, NOTE_SIZE + 1, INK, align=-1)
            case "circle":
                self._text(edge - 2, y - 7, port.note, NOTE_SIZE + 1, INK, align=-1)
            case "bar":
                self._text(edge + 2 * side, y + 7, port.note, NOTE_SIZE, FAINT, align=side)
            case _:
                self._text(edge - 3.5 * side, y, port.note, NOTE_SIZE, FAINT, align=-side)

    def _lines(self, lines: list[Any], colour: str) -> None:
        if lines:
            points = [point for line in lines for point in line]
            stroke = Path(points, [Path.MOVETO, Path.LINETO] * len(lines))
            self._patch(PathPatch(stroke, capstyle="projecting", snap=True), "none", colour)

    def _patch(self, patch: Patch, fill: str, edge: str = INK, style: str = "-") -> None:
        patch.set(facecolor=fill, edgecolor=edge, linestyle=style, **self._shared)
        patch.set_linewidth(_STROKE)
        self._ax.add_artist(patch)

    def _text(
        self, x: float, y: float, text: str, size: float, colour: str, align: float = 0.0
    ) -> None:
        """Text centred on (x, y); or wholly right of x if `align` is 1, and left if it is −1."""
        if text.strip():
            left = x + (align - 1) * text_width(text, size) / 2
            place = Affine2D().scale(size, -size).translate(left, y + 0.36 * size)
            letters = PathPatch(place.transform_path(outline_of(text)), **self._shared)
            letters.set(facecolor=colour, linewidth=0, snap=False)
            self._ax.add_artist(letters)


def _outline(block: Placed) -> Patch | None:
    symbol, x, y, facing, _ = block
    width, half = symbol.width, symbol.half_height
    match symbol.outline:
        case "terminal":
            return None
        case "circle":
            return Circle((x, y), RADIUS)
        case "triangle":
            base, tip = x - facing * width / 2, x + facing * width / 2
            return Polygon([(base, y - half), (tip, y), (base, y + half)])
        case "pill":
            arc = half * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 25)) + width / 2 - half
            rim = complex(x, y) + np.concatenate([arc, -arc])
            return Polygon(np.column_stack([rim.real, rim.imag]))
    return Rectangle((x - width / 2, y - half), width, 2 * half)


def _arrowhead(segment: Segment) -> list[Point]:
    (from_x, from_y), (x, y) = segment.start, segment.stop
    length = math.hypot(x - from_x, y - from_y)
    along_x, along_y = (x - from_x) / length, (y - from_y) / length
    back_x, back_y = x - _ARROW_LENGTH * along_x, y - _ARROW_LENGTH * along_y
    across_x, across_y = -_ARROW_HALF_WIDTH * along_y, _ARROW_HALF_WIDTH * along_x
    return [(x, y), (back_x + across_x, back_y + across_y), (back_x - across_x, back_y - across_y)]
