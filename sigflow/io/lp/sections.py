"""Where the sections of an LP file start and stop. A keyword may be a column's name too."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from sigflow.io.source import FileError, Source, quoted

KEYWORDS = {
    "minimize": rb"minimi[sz]e|minimum|min",
    "maximize": rb"maximi[sz]e|maximum|max",
    "rows": rb"(?:subject[ \t]*to|such[ \t]+that|s\.t\.)(?:[ \t]*:)?|s\.t|st\.?",
    "bounds": rb"bounds?",
    "unsupported": rb"lazy[ \t]+constraints|user[ \t]+cuts|general[ \t]+constraints|pwlobj|sos[12]?"
    rb"|semi-continuous|semi-integer|semis?",
    "general": rb"generals?|gen|integers?|int",
    "binary": rb"binary|binaries|bin",
    "end": rb"end",
}
_OBJECTIVE = re.compile(
    rb"\s*+(?:(?P<minimize>%b)|(?P<maximize>%b))(?:[ \t]*:|(?![^\s+\-\[]))"
    % (KEYWORDS["minimize"], KEYWORDS["maximize"]),
    re.IGNORECASE,
)
_ANY_KEYWORD = b"|".join(b"(?P<%b>%b)" % (kind.encode(), each) for kind, each in KEYWORDS.items())
_HEADER = re.compile(
    rb"\n[ \t]*+(?=[a-z]{2}|s\.)(?:%b)(?!\S)(?![ \t]*+(?:[:<>=*^]|free[ \t]*\n))" % _ANY_KEYWORD,
    re.IGNORECASE,
)
_SENSES = ("minimize", "maximize")
_SIGN = re.compile(rb"[ \t]*+[-+]")
_COMMENT = re.compile(rb"\\\*[^\\]*\*\\|\\[^\n]*")
_LP_SOLVE = re.compile(rb"\A\s*+/[*/]|;[ \t]*+(?:\n|//|/\*|\Z)")
_TYPESET = {"≤": b"<=", "≥": b">=", "−": b"-"}


class Section(NamedTuple):
    kind: str
    keyword: bytes
    text: bytes
    line: int
    is_indented: bool


def _plain_text(source: Source) -> bytes:
    """The text on the same lines, without comments, and with a typesetter's signs spelt out."""
    text = _COMMENT.sub(lambda found: b" " + b"\n" * found[0].count(b"\n"), source.utf8())
    if not text.isascii():
        for sign, spelling in _TYPESET.items():
            text = text.replace(sign.encode(), spelling)
    return text + b"\n"


def sections(source: Source) -> Iterator[Section]:
    """The objective, and then the other sections up to End."""
    text = _plain_text(source)
    objective = _OBJECTIVE.match(text)
    headers = _headers(text, objective) if objective else []
    if not headers or headers[-1].lastgroup != "end":
        raise _fault(source, text)
    line, counted = 1, 0
    for header, following in itertools.pairwise(headers):
        line, counted = line + text.count(b"\n", counted, header.end()), header.end()
        body = text[header.end() : following.start()]
        yield Section(
            header.lastgroup or "", header[0].strip(), body, line, header[0][1:2].isspace()
        )


def _fault(source: Source, text: bytes) -> FileError:
    """Why a text does not run from an objective to End."""
    if _LP_SOLVE.search(text):
        return source.error(
            "this is lp_solve's LP format, and sigflow reads CPLEX's; "
            "have lp_solve write it as MPS, with -wfmps"
        )
    if _OBJECTIVE.match(text):
        return source.error("the file is cut short: it ends without End")
    if text.isspace():
        return source.error("the file is empty but for comments")
    word = text.split(None, 1)[0]
    line = text.count(b"\n", 0, text.index(word)) + 1
    return source.error(f"an LP file starts with Minimize or Maximize, not {quoted(word)}", line)


def _headers(text: bytes, objective: re.Match[bytes]) -> list[re.Match[bytes]]:
    headers = [objective]
    for found in _HEADER.finditer(text, objective.end()):
        if found.lastgroup == "rows":
            is_name = len(headers) > 1 and b" " not in found[0].strip()
        else:
            is_name = bool(_SIGN.match(text, found.end())) or (
                found.lastgroup in _SENSES and headers[-1].lastgroup != "end"
            )
        if not is_name:
            headers.append(found)
    # An End that more of the same model follows is a name in a list of integers.
    pairs = itertools.pairwise(headers)
    kept = [each for each, after in pairs if each.lastgroup != "end" or after.lastgroup in _SENSES]
    return kept + headers[-1:]
