"""Places blocks and level wires on a grid of columns, before any width is known."""

import dataclasses
import itertools
from collections import defaultdict
from collections.abc import Sequence

from sigflow.graph.drawing.diagram import Diagram, End
from sigflow.graph.drawing.flow import plan_flow
from sigflow.graph.drawing.rows import Item, Junction, Pin, choose_heights
from sigflow.graph.drawing.symbols import CORNER, PITCH, Symbol

_WIRE_ROOM = 4
_SHORTEST_SIDE = 20  # from a sum's centre to where a side input turns


class Placement:
    """Items 0 to n − 1 are the blocks; the rest are the wires that cross whole columns."""

    def __init__(self, diagram: Diagram, symbols: Sequence[Symbol]) -> None:
        self.diagram, self.symbols = diagram, list(symbols)
        self.columns, self.mirrored, port_orders = plan_flow(diagram)
        for node, names in port_orders.items():
            self._order_ports(node, names)
        self._source_of = {end: each.source for each in diagram.signals for end in each.targets}
        sums = [node for node, symbol in enumerate(symbols) if symbol.kind == "sum"]
        # The terms of a sum may come in any order, so a first pass finds where they come from.
        for node in sums:
            returning = [name for name in symbols[node].inputs if self._returns(End(node, name))]
            if symbols[node].outline == "circle":
                self._move_inputs(node, dict.fromkeys(returning, CORNER))
        self._arrange()
        if sums:
            arrivals = self._arrivals()
            for node in sums:
                self._order_terms(node, arrivals)
            self._arrange()
            self._lengthen_side_inputs()

    def height(self, pin: Pin) -> int:
        return self.heights[pin.item] + pin.offset

    def source_pin(self, end: End) -> tuple[int, Pin]:
        """An output's gutter and pin."""
        on_left = end.node not in self.mirrored
        offset = self.symbols[end.node].outputs[end.port].offset
        return self.columns[end.node] + on_left, Pin(end.node, offset, on_left)

    def target_pin(self, end: End) -> tuple[int, Pin]:
        """An input's gutter and pin."""
        symbol = self.symbols[end.node]
        offset = symbol.inputs[end.port].offset
        from_the_side = symbol.outline == "circle" and offset != 0
        on_left = end.node in self.mirrored or (from_the_side and self._returns(end))
        return self.columns[end.node] + on_left, Pin(end.node, offset, on_left)

    def _returns(self, end: End) -> bool:
        """Whether the wire to this input starts to its right."""
        source = self._source_of.get(end)
        return source is not None and self.source_pin(source)[0] > self.columns[end.node]

    def _arrange(self) -> None:
        self._connect()
        self.heights = choose_heights(self.items, self.junctions)

    def _connect(self) -> None:
        self.items = [
            Item(range(column, column + 1), symbol.above, symbol.below, node in self.mirrored)
            for node, (column, symbol) in enumerate(zip(self.columns, self.symbols, strict=True))
        ]
        self.junctions: list[Junction] = []
        for index, signal in enumerate(self.diagram.signals):
            start, source = self.source_pin(signal.source)
            sources, targets = {start: source}, defaultdict(list)
            for end in signal.targets:
                gutter, pin = self.target_pin(end)
                targets[gutter].append(pin)
            for step, last in ((1, max(targets)), (-1, min(targets))):
                if (last - start) * step <= 0:
                    continue
                wire = len(self.items)
                crossed = range(min(start, last), max(start, last))
                self.items.append(Item(crossed, _WIRE_ROOM, _WIRE_ROOM, step < 0))
                for gutter in range(start, last, step):
                    targets[gutter].append(Pin(wire, 0, step < 0))
                    sources[gutter + step] = Pin(wire, 0, step > 0)
            self.junctions += [
                Junction(index, gutter, pin, tuple(targets[gutter]))
                for gutter, pin in sources.items()
            ]

    def _arrivals(self) -> dict[End, int]:
        """How far below its block the wire to each input comes in."""
        junctions = {(each.signal, each.gutter): each for each in self.junctions}
        return {
            end: self.height(junctions[index, self.target_pin(end)[0]].source)
            - self.heights[end.node]
            for index, signal in enumerate(self.diagram.signals)
            for end in signal.targets
        }

    def _move_inputs(self, node: int, offsets: dict[str, int]) -> None:
        symbol = self.symbols[node]
        moved = {name: symbol.inputs[name]._replace(offset=y) for name, y in offsets.items()}
        self.symbols[node] = dataclasses.replace(symbol, inputs={**symbol.inputs, **moved})

    def _order_ports(self, node: int, names: list[str]) -> None:
        symbol = self.symbols[node]
        ports = {
            name: symbol.outputs[name]._replace(offset=slot.offset)
            for name, slot in zip(names, symbol.outputs.values(), strict=True)
        }
        self.symbols[node] = dataclasses.replace(symbol, inputs=ports, outputs=ports)

    def _order_terms(self, node: int, arrivals: dict[End, int]) -> None:
        wanted = {name: arrivals.get(End(node, name), 0) for name in self.symbols[node].inputs}
        if self.symbols[node].outline != "circle":
            top = (1 - len(wanted)) * PITCH // 2
            order = sorted(wanted, key=wanted.__getitem__)
            self._move_inputs(node, {name: top + k * PITCH for k, name in enumerate(order)})
            return

        def detour(name: str, offset: int) -> int:
            if self.symbols[node].inputs[name].constant:
                return 0 if offset < 0 else 1000
            if offset == 0:
                return min(abs(wanted[name]), 10) + 30 * self._returns(End(node, name))
            return 100 if offset * wanted[name] < 0 else 15 if wanted[name] == 0 else 11

        choices = itertools.permutations((0, -CORNER, CORNER), len(wanted))
        best = min(choices, key=lambda offsets: sum(map(detour, wanted, offsets)))
        self._move_inputs(node, dict(zip(wanted, best, strict=True)))

    def _lengthen_side_inputs(self) -> None:
        """Where nothing is in the way, a wire goes straight up or down into a sum."""
        for end, arrival in self._arrivals().items():
            symbol = self.symbols[end.node]
            offset = symbol.inputs[end.port].offset
            if symbol.outline == "circle" and offset * arrival >= abs(offset) * _SHORTEST_SIDE > 0:
                centre = self.heights[end.node]
                if self._is_clear(end.node, centre + offset, centre + arrival):
                    self._move_inputs(end.node, {end.port: arrival})
                    self._connect()

    def _is_clear(self, node: int, start: int, stop: int) -> bool:
        """Whether a wire can run down the node's column and turn at `stop`, crossing only wires."""
        for index, item in enumerate(self.items):
            if index != node and self.columns[node] in item.columns:
                top, bottom = sorted((start, stop)) if index < len(self.symbols) else (stop, stop)
                y = self.heights[index]
                if top - _WIRE_ROOM < y + item.below and y - item.above < bottom + _WIRE_ROOM:
                    return False
        return True
