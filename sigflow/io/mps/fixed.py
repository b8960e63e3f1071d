"""What only fixed-format MPS allows: spaces in names, blank names, and remarks after the data."""

import io
import re

from sigflow.io.polyhedral.model import SPACE_IN_NAME

# The fields start in columns 2, 5, 15, 25, 40 and 50, and columns 73 on number the card.
_CARD = re.compile(r" (..) (.{8})  (.{8})  (.{12})   (.{8})  (.{12}) {11}")
_REMARK = re.compile(r"^(.{13}|.{38}) \$(?!.{7}  +[-+.\d]).*")
_WIDTH = 72


def as_free_format(text: bytes, refused_line: int) -> bytes | None:
    """The same lines in free format, or None if that would not mend the line that was refused."""
    if not refused_line:
        return None
    rewritten, section, column = io.BytesIO(), "", ""
    for number, encoded in enumerate(io.BytesIO(text), 1):
        line = encoded.decode().rstrip("\n")
        if line[:1] not in " *":
            section = line[:8].strip().upper()
        elif fields := _fields(line, section):
            if section == "COLUMNS":
                column = fields[1] = fields[1] or column
            line = " " + " ".join(fields)
        if number == refused_line and line.encode().split() == encoded.split():
            return None
        rewritten.write(line.encode() + b"\n")
    return rewritten.getvalue()


def _fields(line: str, section: str) -> list[str] | None:
    if "$" in line and section != "BOUNDS":
        line = _REMARK.sub(r"\1", line)
    card = _CARD.fullmatch(line[:_WIDTH].ljust(_WIDTH))
    if card is None or not line.strip():
        return None
    return [field.strip().replace(" ", SPACE_IN_NAME) for field in card.groups()]
