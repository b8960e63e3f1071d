"""The definitions in `c/`, and which of them some code needs.

A definition starts after a blank line, at the left margin. Each comes after those that it uses.
"""

import functools
import re
from importlib import resources
from typing import NamedTuple

_FILES = ("linear", "proxes", "chance", "integers", "problem", "tracing", "loop")
_COMMENT = re.compile(r"/\*.*?\*/", re.DOTALL)
_WORD = re.compile(r"(?<![\w>.])[A-Za-z_]\w*")
_CALLED = re.compile(r"(\w+)\(")


class _Definition(NamedTuple):
    text: str
    names: set[str]
    uses: set[str]


def read(name: str) -> str:
    return (resources.files(__package__) / "c" / name).read_text(encoding="ascii")


def words_in(code: str) -> set[str]:
    """The identifiers, other than those of comments and of members."""
    return set(_WORD.findall(_COMMENT.sub("", code)))


def needed_by(code: str) -> list[str]:
    """The definitions that the code uses, directly or not, under the headings of their files."""
    wanted, found = words_in(code), []
    for heading, definitions in reversed(_library()):
        kept = []
        for each in reversed(definitions):
            if each.names & wanted:
                wanted |= each.uses
                kept.append(each.text)
        found += [*kept, heading] if kept else []
    return found[::-1]


@functools.cache
def _library() -> list[tuple[str, list[_Definition]]]:
    files = (re.split(r"\n\n(?=\S)", read(f"{name}.c").strip()) for name in _FILES)
    return [(heading, list(map(_definition, texts))) for heading, *texts in files]


def _definition(text: str) -> _Definition:
    code = _COMMENT.sub("", text).strip()
    if code.startswith("static"):
        called = set(_CALLED.findall(code))
        # A variable may share a function's name, so only calls, types and constants count.
        uses = called | {word for word in words_in(code) if word.isupper() or word.endswith("_t")}
        return _Definition(text, {_CALLED.findall(code)[0]}, uses)
    names = {word for word in words_in(code) if word.isupper()} | set(re.findall(r"} (\w+);", code))
    return _Definition(text, names, words_in(code))
