"""The outline of each kind of block, its size, and where its ports are. Lengths are in points."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sigflow._output import printable
from sigflow.graph.drawing.diagram import Node
from sigflow.graph.drawing.lettering import text_width

LABEL_SIZE, TITLE_SIZE, NOTE_SIZE = 9.0, 14.0, 7.0
RADIUS = 8
CORNER = 26  # how far above or below a sum its side inputs turn towards it
PITCH = 48  # between ports: the room that a row of plain blocks needs
_HALF_HEIGHT, _CAPTION_HEIGHT = 13, 12
_LONGEST_TEXT = 28

_OUTLINES = {
    "split": "bar",
    "join": "bar",
    "source": "pill",
    "constant": "pill",
    "probe": "pill",
    "input": "terminal",
    "output": "terminal",
    "solution": "terminal",
}


class Port(NamedTuple):
    """A port's height below the block's centre, and what is written beside it."""

    offset: int
    note: str = ""
    constant: str = ""  # stands in for a wire


@dataclass(frozen=True)
class Symbol:
    """A block as drawn, facing right, about its centre."""

    kind: str
    outline: str
    label: str
    caption: str
    width: int
    half_height: int
    inputs: Mapping[str, Port]
    outputs: Mapping[str, Port]
    label_size: float = field(default=LABEL_SIZE, kw_only=True)

    @property
    def room(self) -> int:
        """The width that it needs in a column."""
        if self.outline == "circle":  # its caption stands to one side
            constants = (text_width(port.constant, LABEL_SIZE) for port in self.inputs.values())
            return max(self.width + 2 * text_width(self.caption, NOTE_SIZE), *constants)
        notes = [port.note for port in (*self.inputs.values(), *self.outputs.values())]
        outside = [self.caption, *(notes if self.outline == "bar" else ())]
        beside = 2 if self.outline == "bar" else 1
        return max(self.width, *(beside * text_width(each, NOTE_SIZE) for each in outside))

    @property
    def above(self) -> int:
        reaches = (
            _CAPTION_HEIGHT * bool(port.constant) - port.offset for port in self.inputs.values()
        )
        return max(self.half_height, *reaches, 0)

    @property
    def below(self) -> int:
        body = self.half_height + _CAPTION_HEIGHT * bool(self.caption)
        return max(body, *(port.offset for port in self.inputs.values()), 0)


def shortened(text: str) -> str:
    text = printable(text)
    return text if len(text) <= _LONGEST_TEXT else text[: _LONGEST_TEXT - 1] + "…"


def symbol_for(node: Node, *, names: bool) -> Symbol:
    """The symbol of any block but an opened graph."""
    label = shortened(node.label)
    caption = shortened(node.name) if names and node.name != node.label else ""
    if node.kind == "sum":
        return _sum(node, caption)
    outline = _OUTLINES.get(node.kind, "box")
    if outline == "pill" and len(node.inputs) > 1:
        outline = "box"
    inputs, outputs = _spread(node.inputs), _spread(node.outputs)
    half = _HALF_HEIGHT + (max(len(inputs), len(outputs), 1) - 1) * PITCH // 2
    size = LABEL_SIZE
    match outline:
        case "bar":
            label, width = "", 4
        case "terminal":
            label, caption, half = shortened(node.name), "", 8
            width = text_width(label, size) + 8
        case "pill":
            width, half = max(text_width(label, size) + 16, 20), 10
        case _ if node.kind == "gain" and len(label) <= 6:
            outline, size, half = "triangle", 8.0, _HALF_HEIGHT
            width = max(28, text_width(label, size) * 4 // 3 + 14)
        case _:
            if node.kind in ("scattering", "orthogonal", "affine", "consensus") and len(label) <= 2:
                size, half = TITLE_SIZE, max(half, 20)
            notes = [text_width(port.note, NOTE_SIZE) for port in (inputs | outputs).values()]
            width = max(text_width(label, size) + 2 * max(notes, default=0) + 20, min(2 * half, 56))
    return Symbol(node.kind, outline, label, caption, width, half, inputs, outputs, label_size=size)


def _spread(ports: Sequence[str]) -> dict[str, Port]:
    """Ports evenly about the centre. One that stands alone needs no name."""
    return {
        name: Port(
            (2 * place - len(ports) + 1) * PITCH // 2, shortened(name) if len(ports) > 1 else ""
        )
        for place, name in enumerate(ports)
    }


def _sum(node: Node, caption: str) -> Symbol:
    """A circle, or for many terms a box. Its inputs get their heights once the layout is known."""
    signs = [_weight_note(weight) for weight in node.weights]
    inputs = {name: Port(0, sign) for name, sign in zip(node.inputs, signs, strict=True)}
    outputs = _spread(node.outputs)
    if node.constant is not None:
        name, text = node.constant
        inputs[name] = inputs[name]._replace(offset=-CORNER, constant=shortened(text))
    if len(inputs) <= 3:
        return Symbol("sum", "circle", "", caption, 2 * RADIUS, RADIUS, inputs, outputs)
    width = 30 + 2 * max(text_width(sign, NOTE_SIZE) for sign in signs)
    half = _HALF_HEIGHT + (len(inputs) - 1) * PITCH // 2
    return Symbol("sum", "box", "Σ", caption, width, half, inputs, outputs, label_size=TITLE_SIZE)


def _weight_note(weight: float) -> str:
    return {1.0: "", -1.0: "−"}.get(weight, f"{weight:.3g}".replace("-", "−"))
