"""Graphs in files that hold only data: JSON, or the same fields as GraphML."""

import os
from collections.abc import Mapping
from typing import Any

from sigflow._inputs import InputError
from sigflow._output import PathLike
from sigflow.graph.interchange import to_networkx
from sigflow.graph.saving.graphml import read_graphml, write_graphml
from sigflow.graph.saving.reader import rebuild
from sigflow.graph.saving.writer import describe
from sigflow.graph.wiring import Wiring
from sigflow.io import documents
from sigflow.io.source import Source
from sigflow.operators.tuned.tuning import Tuning

FORMAT = documents.Format("sigflow-graph", 1)


def save(wiring: Wiring, tuning: Tuning | None, path: PathLike) -> None:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file, not {type(path).__name__}")
    document = FORMAT.document(**describe(wiring, tuning))
    if os.fsdecode(path).lower().endswith(".graphml"):
        write_graphml(path, document, to_networkx(wiring))
    else:
        documents.save(path, document)


def load(source: Source, functions: Mapping[str, Any] | None) -> tuple[Wiring, Tuning | None]:
    if not isinstance(functions, Mapping | None):
        raise InputError(f"functions must map names to functions, not be {functions!r:.40}")
    if source.utf8().lstrip().startswith(b"<"):
        fields = FORMAT.checked(read_graphml(source), source)
    else:
        fields = FORMAT.load(source)
    return rebuild(fields, source, functions or {})
