"""The JSON documents that sigflow saves: strict, versioned, and written whole or not at all."""

import json
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from sigflow._output import PathLike, replacing
from sigflow.io.source import Source


class Format(NamedTuple):
    """A kind of document, and the newest version of it."""

    name: str
    version: int

    def document(self, **fields: Any) -> dict[str, Any]:
        return {"format": self.name, "format_version": self.version, **fields}

    def load(self, source: Source) -> dict[str, Any]:
        """The fields of a saved document, once it is known to be of this kind."""
        text = source.text()
        try:
            fields = json.loads(text)
        except (ValueError, RecursionError) as error:
            cause = f"this is not sound JSON: {getattr(error, 'msg', error)}"
            raise source.error(cause, getattr(error, "lineno", 0)) from None
        return self.checked(fields, source)

    def checked(self, fields: Any, source: Source) -> dict[str, Any]:
        if not isinstance(fields, dict) or fields.get("format") != self.name:
            raise source.error(f"this is not a {self.name} file")
        version = fields.get("format_version")
        if version not in range(1, self.version + 1):
            raise source.error(
                f"its format version is {version!r:.20}, but the newest known is {self.version}"
            )
        return fields


def save(path: PathLike, document: Mapping[str, Any]) -> None:
    with replacing(path) as file:
        file.write(f"{strict_json(document)}\n".encode())


def strict_json(fields: Mapping[str, Any]) -> str:
    """JSON in ASCII, with null for any number that is not finite."""
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {str(name): _plain(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return [each if type(each) is str else _plain(each) for each in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value)
