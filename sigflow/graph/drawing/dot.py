"""Writes a diagram in Graphviz's DOT language."""

from collections.abc import Iterator

from sigflow._output import printable
from sigflow.graph.drawing.diagram import Diagram, End
from sigflow.graph.drawing.flow import feedback_links
from sigflow.graph.drawing.palette import FILLS

_SHAPES = {
    "sum": "circle",
    "source": "ellipse",
    "constant": "ellipse",
    "probe": "ellipse",
    "input": "plaintext",
    "output": "plaintext",
}


def dot_source(diagram: Diagram) -> str:
    lines = ["rankdir=LR", "node [style=filled]", "edge [fontsize=9]", *_statements(diagram, "n")]
    return "digraph {\n" + "".join(f"  {line}\n" for line in lines) + "}\n"


def _statements(diagram: Diagram, prefix: str) -> Iterator[str]:
    """Blocks are numbered, so that a name is only ever a label."""
    for index, node in enumerate(diagram.nodes):
        if node.inner is None:
            texts = [node.name] if node.kind in ("input", "output") else [node.label, node.name]
            shape, fill = _SHAPES.get(node.kind, "box"), FILLS.get(node.kind, "white")
            yield f'{prefix}{index} [label={_quoted(*texts)}, shape={shape}, fillcolor="{fill}"]'
        else:
            yield f"subgraph cluster_{prefix}{index} {{"
            inside = _statements(node.inner, f"{prefix}{index}_")
            yield from (f"  {each}" for each in (f"label={_quoted(node.name)}", *inside))
            yield "}"

    feedback = feedback_links(diagram)
    for source, targets, size in diagram.signals:
        for target in targets:
            options = [] if size is None else [f'label="{size}"']
            if len(diagram.nodes[source.node].outputs) > 1:
                options.append(f"taillabel={_quoted(source.port)}")
            if len((node := diagram.nodes[target.node]).inputs) > 1:
                weights = dict(zip(node.inputs, node.weights, strict=False))
                note = f"{weights[target.port]:+g}" if weights else target.port
                options.append(f"headlabel={_quoted(note)}")
            if (source.node, target.node) in feedback:
                options.append("constraint=false")
            ends = (_identifier(diagram, prefix, end) for end in (source, target))
            yield f"{' -> '.join(ends)} [{', '.join(options)}]"


def _identifier(diagram: Diagram, prefix: str, end: End) -> str:
    """A wire to a nested graph goes on to the terminal inside it."""
    inner = diagram.nodes[end.node].inner
    if inner is None:
        return f"{prefix}{end.node}"
    return f"{prefix}{end.node}_{[node.name for node in inner.nodes].index(end.port)}"


def _quoted(*lines: str) -> str:
    """Graphviz reads escapes such as \\N, and HTML's entities, even inside quotes."""
    escapes = str.maketrans({"\\": "\\\\", '"': '\\"', "&": "&amp;"})
    return (
        '"' + "\\n".join(printable(each).translate(escapes) for each in dict.fromkeys(lines)) + '"'
    )
