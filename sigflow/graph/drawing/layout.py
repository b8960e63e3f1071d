"""The whole geometry of a diagram, in points, with y growing downward."""

import itertools
import math
from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from sigflow.graph.drawing import channels
from sigflow.graph.drawing.diagram import Diagram, End, Node, Signal
from sigflow.graph.drawing.lettering import text_width
from sigflow.graph.drawing.placement import Placement
from sigflow.graph.drawing.symbols import (
    NOTE_SIZE,
    RADIUS,
    Port,
    Symbol,
    shortened,
    symbol_for,
)

Point = tuple[float, float]

_TRACK_SPACING, _GUTTER_MARGIN, _FRAME_MARGIN = 9, 13, 8
_SIZE_KEEPERS = ("nonlinearity", "delay", "homotopy", "sum")


class Placed(NamedTuple):
    symbol: Symbol
    x: float
    y: float
    facing: int  # 1 for right, −1 for left
    inner: "Layout | None"


class Segment(NamedTuple):
    """A level or upright piece of one signal's wire."""

    signal: int
    start: Point
    stop: Point


class SizeMark(NamedTuple):
    at: Point
    text: str


@dataclass
class Layout:
    """It fills the rectangle from (0, 0) to (width, height)."""

    width: float = 0.0
    height: int = 0
    blocks: list[Placed] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    arrows: list[Segment] = field(default_factory=list)  # those segments that end at an input
    dots: list[Point] = field(default_factory=list)
    sizes: list[SizeMark] = field(default_factory=list)
    loose_inputs: list[Segment] = field(default_factory=list)


def lay_out(diagram: Diagram, *, names: bool = True) -> Layout:
    if not diagram.nodes:
        return Layout()
    inners = [
        None if node.inner is None else lay_out(node.inner, names=names) for node in diagram.nodes
    ]
    symbols = [
        symbol_for(node, names=names) if inner is None else _frame(node, inner)
        for node, inner in zip(diagram.nodes, inners, strict=True)
    ]
    return _Drafting(Placement(diagram, symbols), inners).layout


def _frame(node: Node, inner: Layout) -> Symbol:
    """The symbol of an opened graph, whose ports are level with its terminals."""
    assert node.inner is not None
    level = {
        block.name: Port(int(placed.y) - inner.height // 2)
        for block, placed in zip(node.inner.nodes, inner.blocks, strict=True)
    }
    inputs, outputs = ({name: level[name] for name in side} for side in (node.inputs, node.outputs))
    width, half = math.ceil(inner.width) + _FRAME_MARGIN, inner.height // 2 + _FRAME_MARGIN
    return Symbol("graph", "frame", "", shortened(node.name), width, half, inputs, outputs)


class _Drafting:
    """Gives columns and gutters their widths, and turns a placement into lines."""

    def __init__(self, placement: Placement, inners: list[Layout | None]) -> None:
        self._placement, self._diagram = placement, placement.diagram
        self._runs = self._route()
        self._left, self._first_track, self._right = self._measure_gutters()
        extents = [
            y
            for item, height in zip(placement.items, placement.heights, strict=True)
            for y in (height - item.above, height + item.below)
        ] + [y for runs in self._runs for run in runs for y in channels.heights(run)]
        self._top = min(extents)
        self.layout = Layout(self._right[-1], 2 * math.ceil((max(extents) - self._top) / 2))

        for node, (symbol, inner) in enumerate(zip(placement.symbols, inners, strict=True)):
            column, y = placement.columns[node], placement.heights[node] - self._top
            x = (self._right[column] + self._left[column + 1]) / 2
            facing = -1 if node in placement.mirrored else 1
            self.layout.blocks.append(Placed(symbol, x, y, facing, inner))
        self._draw_gutters()
        self._draw_columns()
        self._draw_unwired_inputs()
        self.layout.segments = _joined(self.layout.segments)

    def _route(self) -> list[list[channels.Run]]:
        placement = self._placement
        bundles: dict[int, dict[int, channels.Bundle]] = defaultdict(dict)
        for junction in placement.junctions:
            bundles[junction.gutter][junction.signal] = channels.Bundle(
                tuple(placement.height(pin) for pin in junction.pins if pin.on_left),
                tuple(placement.height(pin) for pin in junction.pins if not pin.on_left),
            )
        return [channels.route(bundles[gutter]) for gutter in range(max(placement.columns) + 2)]

    def _measure_gutters(self) -> tuple[list[float], list[float], list[float]]:
        """The x of each gutter's left side, of its first track, and of its right side."""
        placement = self._placement
        margins: dict[tuple[int, bool], float] = defaultdict(lambda: _GUTTER_MARGIN)
        for signal in self._diagram.signals:
            gutter, pin = placement.source_pin(signal.source)
            needed = _mark_room(self._size_text(signal))
            margins[gutter, pin.on_left] = max(margins[gutter, pin.on_left], needed)
        rooms: dict[int, float] = defaultdict(float)
        for column, symbol in zip(placement.columns, placement.symbols, strict=True):
            rooms[column] = max(rooms[column], symbol.room)

        lefts, tracks, rights, x = [], [], [], 0.0
        for gutter, runs in enumerate(self._runs):
            lefts.append(x)
            if runs and gutter > 0:
                x += margins[gutter, True]
            tracks.append(x)
            x += _TRACK_SPACING * max((run.track for run in runs), default=0)
            if gutter < len(self._runs) - 1 and (runs or gutter > 0):
                x += margins[gutter, False] + 5 * (gutter == 0)
            rights.append(x)
            x += rooms[gutter]
        return lefts, tracks, rights

    def _size_text(self, signal: Signal) -> str:
        """A size is shown where it arises, and not again after each block that keeps it."""
        if (
            signal.size in (None, 1)
            or self._diagram.nodes[signal.source.node].kind in _SIZE_KEEPERS
        ):
            return ""
        return f"{signal.size:,}"

    def _line(self, signal: int, *points: Point) -> Segment:
        """Add a wire through points at the placement's heights. Returns its last segment."""
        shifted = [(x, y - self._top) for x, y in points]
        segments = [Segment(signal, *pair) for pair in itertools.pairwise(shifted)]
        self.layout.segments += [each for each in segments if each.start != each.stop]
        return segments[-1]

    def _draw_gutters(self) -> None:
        for gutter, runs in enumerate(self._runs):
            jogs: dict[int, float] = {}
            for run in runs:
                x = self._first_track[gutter] + run.track * _TRACK_SPACING
                levels = channels.heights(run)
                top, bottom = min(levels), max(levels)
                self._line(run.signal, (x, top), (x, bottom))
                for y in run.bundle.left:
                    self._line(run.signal, (self._left[gutter], y), (x, y))
                for y in run.bundle.right:
                    self._line(run.signal, (x, y), (self._right[gutter], y))
                if run.jog is not None:
                    self._line(run.signal, (jogs.setdefault(run.signal, x), run.jog), (x, run.jog))
                self.layout.dots += [
                    (x, y - self._top)
                    for y in sorted(set(levels))
                    if levels.count(y) + (y > top) + (y < bottom) > 2
                ]

    def _draw_columns(self) -> None:
        placement = self._placement
        for junction in placement.junctions:
            for pin in junction.pins:
                if pin.item >= len(placement.symbols) and not pin.on_left:
                    y, gutter = placement.height(pin), junction.gutter
                    self._line(
                        junction.signal, (self._right[gutter], y), (self._left[gutter + 1], y)
                    )
        for index, signal in enumerate(self._diagram.signals):
            self._draw_output(index, signal)
            for end in signal.targets:
                self._draw_input(index, end)

    def _draw_output(self, index: int, signal: Signal) -> None:
        gutter, pin = self._placement.source_pin(signal.source)
        block, y = self.layout.blocks[pin.item], self._placement.height(pin)
        side = self._left[gutter] if pin.on_left else self._right[gutter]
        self._line(index, (block.x + block.facing * block.symbol.width / 2, y), (side, y))
        if text := self._size_text(signal):
            x = block.x + block.facing * (block.symbol.room + _mark_room(text)) / 2
            self.layout.sizes.append(SizeMark((x, y - self._top), text))

    def _draw_input(self, index: int, end: End) -> None:
        gutter, pin = self._placement.target_pin(end)
        block, y = self.layout.blocks[pin.item], self._placement.height(pin)
        start = (self._left[gutter] if pin.on_left else self._right[gutter], y)
        if block.symbol.outline == "circle" and pin.offset:
            rim = y - pin.offset + math.copysign(RADIUS, pin.offset)
            last = self._line(index, start, (block.x, y), (block.x, rim))
        else:
            edge = block.x - block.facing * block.symbol.width / 2
            last = self._line(index, start, (edge, y))._replace(
                start=(edge - block.facing, y - self._top)
            )
        self.layout.arrows.append(last)

    def _draw_unwired_inputs(self) -> None:
        driven = {end for signal in self._diagram.signals for end in signal.targets}
        for node, (symbol, x, y, facing, _) in enumerate(self.layout.blocks):
            for name, port in symbol.inputs.items():
                if End(node, name) in driven:
                    continue
                if port.constant:
                    stub = Segment(-1, (x, y + port.offset), (x, y - RADIUS))
                    self.layout.segments.append(stub)
                    self.layout.arrows.append(stub)
                    continue
                if symbol.outline == "circle" and port.offset:
                    rim = y + math.copysign(RADIUS, port.offset)
                    ends = (x, rim + math.copysign(8, port.offset)), (x, rim)
                else:
                    edge = x - facing * symbol.width / 2
                    ends = (edge - 8 * facing, y + port.offset), (edge, y + port.offset)
                self.layout.loose_inputs.append(Segment(-1, *ends))


def _joined(pieces: list[Segment]) -> list[Segment]:
    """The same wires, with pieces that continue each other made one."""
    whole: list[Segment] = []
    ordered = [
        Segment(signal, min(start, stop), max(start, stop)) for signal, start, stop in pieces
    ]

    def line(piece: Segment) -> tuple[int, bool, float]:
        upright = piece.start[0] == piece.stop[0]
        return piece.signal, upright, piece.start[not upright]

    for piece in sorted(ordered, key=lambda piece: (line(piece), piece)):
        if whole and line(whole[-1]) == line(piece) and piece.start <= whole[-1].stop:
            whole[-1] = whole[-1]._replace(stop=max(whole[-1].stop, piece.stop))
        else:
            whole.append(piece)
    return whole


def _mark_room(text: str) -> float:
    return text_width(text, NOTE_SIZE) + 8 if text else 0.0
