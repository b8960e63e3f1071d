"""The fields of a graph's file as GraphML: a node for each block, and an edge for each wire."""

import json
import re
from collections.abc import Mapping
from typing import Any

import networkx as nx

from sigflow._inputs import InputError
from sigflow._output import PathLike, printable, replacing
from sigflow.io.documents import strict_json
from sigflow.io.source import Source


def write_graphml(
    path: PathLike, document: Mapping[str, Any], view: "nx.MultiDiGraph[str]"
) -> None:
    """Write a document, with the kinds, labels and sizes in its graph's networkx view."""
    rest = {name: each for name, each in document.items() if name not in ("blocks", "wires")}
    plain: nx.MultiDiGraph[str] = nx.MultiDiGraph(sigflow=strict_json(rest))
    for name, description in document["blocks"]:
        node = view.nodes[name]
        for text in (name, *node["inputs"], *node["outputs"]):
            if not text or not text.isprintable():
                raise InputError(f"GraphML cannot hold the name {text!r}; save it as .json")
        label, block = printable(node["label"]), strict_json(description)
        plain.add_node(name, kind=node["kind"], label=label, block=block)
    for number, (source, target, wire) in enumerate(view.edges(data=True)):
        known = {name: value for name, value in wire.items() if value is not None}
        plain.add_edge(source, target, f"wire{number}", **known)
    with replacing(path) as file:
        nx.write_graphml_xml(plain, file, "us-ascii", named_key_ids=True)


def read_graphml(source: Source) -> Any:
    text = source.text()
    if re.search(r"<!(DOCTYPE|ENTITY)", text):  # entities can expand without limit
        raise source.error("GraphML with a document type or entities is not read")
    with source.blaming("GraphML"):
        plain = nx.parse_graphml(text.lstrip(), force_multigraph=True)
        if "sigflow" not in plain.graph or not plain.is_directed():
            raise source.error("this GraphML file was not saved by sigflow")
        blocks = [[name, json.loads(node["block"])] for name, node in plain.nodes(data=True)]
        wires = [
            [[leaves, wire["source_port"]], [enters, wire["target_port"]]]
            for leaves, enters, wire in plain.edges(data=True)
        ]
        return json.loads(plain.graph["sigflow"]) | {"blocks": blocks, "wires": wires}
