"""A file that is being read: its bytes, its text, its size limits and its errors."""

import bz2
import codecs
import contextlib
import functools
import gzip
import io
import os
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sigflow._inputs import InputError, as_count

MAX_BYTES = 2**30
MAX_DIMENSION = 10**7
INTEGERS = (
    "integer variables are not supported; relax=True (--relax) solves without them being whole"
)

_PIECE = 2**20
_KEPT_UNSEEN = 2**26  # more than this is measured before any of it is kept
_COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {
    0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(128, 256)
}


class FileError(InputError):
    """An `InputError` that knows its line, which is 0 for a fault of the whole file."""

    line = 0


class Source:
    """The contents of a file, decompressed, and the limits on what they may imply.

    Attributes:
        name: The path as the user gave it.
        suffix: Its ending in lower case, such as ".mps", with any ".gz" left out.
        data: Its bytes.
    """

    def __init__(
        self, path: Any, max_bytes: int = MAX_BYTES, max_dimension: int = MAX_DIMENSION
    ) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"path must be the name of a file, not {type(path).__name__}")
        self.name = os.fsdecode(path)
        self.max_bytes = as_count("max_bytes", max_bytes, at_least=1)
        self.max_dimension = as_count("max_dimension", max_dimension, at_least=1)
        self.suffix = plain_suffix(self.name)
        self.data = self._decompressed(self._stored())
        if not self.data or self.data.isspace():
            raise self.error("the file is empty")

    def utf8(self) -> bytes:
        """The text in UTF-8 with plain spaces and newlines, however it was saved."""
        return self._utf8

    @functools.cached_property
    def _utf8(self) -> bytes:
        text = self.data
        if not text.isascii() or b"\0" in text[:2]:
            text = self._decoded().replace("\ufeff", "").replace("\xa0", " ").encode()
        if b"\0" in text:
            raise self.error("this is not a text file")
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return text.removesuffix(b"\x1a")  # DOS's mark for the end of a file

    def text(self) -> str:
        return self.utf8().decode()

    def error(self, cause: str, line: int = 0) -> FileError:
        """The refusal to raise, which names the file, and the line if one is given."""
        error = FileError(self.locate(cause, line))
        error.line = int(line)
        return error

    def blame(self, error: Exception) -> FileError:
        """An error in what was read, with the file's name put before it."""
        return self.error(str(error))

    @contextlib.contextmanager
    def blaming(self, kind: str) -> Iterator[None]:
        """Another library's reader fails in many ways, and each becomes one refusal."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except FileError:
            raise
        except Exception as error:
            raise self.error(f"this is not a sound {kind} file ({error!s:.100})") from None

    def locate(self, message: str, line: int = 0) -> str:
        return f"{self.name}, line {line}: {message}" if line else f"{self.name}: {message}"

    def require_bytes(self, size: int, what: str, line: int = 0) -> None:
        """Refuse `what` if it takes too much memory. Call this before allocating."""
        if size > self.max_bytes:
            raise self.error(
                f"{what} takes more than the limit of {self.max_bytes:,} bytes; "
                "raise max_bytes (--max-bytes) if you trust the file",
                line,
            )

    def require_dimension(self, size: int, what: str, line: int = 0) -> None:
        """Refuse a count or an index that implies too long a vector."""
        if size > self.max_dimension:
            raise self.error(
                f"{what} is {size:,}, beyond the limit of {self.max_dimension:,}; "
                "raise max_dimension (--max-dimension) if you trust the file",
                line,
            )

    def _stored(self) -> bytes:
        try:
            with open(self.name, "rb") as file:
                size = os.fstat(file.fileno()).st_size
                self.require_bytes(size, "the file")
                return file.read() if size else b"".join(self._pieces(file, "the file"))
        except InputError:
            raise
        except (OSError, ValueError) as error:
            raise self.error(getattr(error, "strerror", None) or str(error)) from None

    def _decompressed(self, stored: bytes) -> bytes:
        opener: Any
        damage: tuple[type[Exception], ...] = (OSError, EOFError, zlib.error)
        if stored.startswith(b"\x1f\x8b"):
            opener = gzip.open
        elif stored.startswith(b"BZh"):
            opener = bz2.open
        elif stored.startswith(b"\xfd7zXZ\0"):
            import lzma  # some builds of Python lack it

            opener, damage = lzma.open, (*damage, lzma.LZMAError)
        else:
            return stored
        try:
            kept, size = [], 0
            for piece in self._pieces(opener(io.BytesIO(stored)), "the decompressed file"):
                size += len(piece)
                if size <= _KEPT_UNSEEN:
                    kept.append(piece)
            return b"".join(kept) if size <= _KEPT_UNSEEN else opener(io.BytesIO(stored)).read(size)
        except damage as error:
            raise self.error(f"the compressed file is damaged or cut short ({error})") from None

    def _pieces(self, stream: io.BufferedIOBase, what: str) -> Iterator[bytes]:
        size = 0
        while piece := stream.read(_PIECE):
            size += len(piece)
            self.require_bytes(size, what)
            yield piece

    def _decoded(self) -> str:
        data = self.data
        marked = (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark))
        unmarked = {0: "utf-16-be", 1: "utf-16-le"}.get(data.find(b"\0", 0, 2))
        wide = next(marked, unmarked)
        try:
            return data.decode(wide or "utf-8")
        except UnicodeDecodeError as error:
            if wide:
                raise self.error(f"this is not a text file, or is damaged {wide}") from None
            line = data.count(b"\n", 0, error.start) + 1
        # A few stray bytes must not garble all the other names of a file in UTF-8.
        text = data.decode(errors="surrogateescape")
        sound = len(text.encode(errors="ignore"))
        if sound - len(text.encode("ascii", "ignore")) > len(data) - sound and b"\0" not in data:
            message = "the file is UTF-8 but for some bytes, which are read as Windows-1252"
            warnings.warn(self.locate(message, line), stacklevel=2)
            return text.translate(_STRAY_BYTES)
        try:
            return data.removeprefix(codecs.BOM_UTF8).decode("cp1252")
        except UnicodeDecodeError:  # Windows leaves five codes unused; names must stay distinct
            return data.decode("latin-1")


def plain_suffix(name: str) -> str:
    plain = Path(name.lower())
    return Path(plain.stem).suffix if plain.suffix in _COMPRESSED_SUFFIXES else plain.suffix


def quoted(word: bytes | str) -> str:
    """A word from a file, fit for a message: short, and with control codes spelt out."""
    text = word if isinstance(word, str) else word.decode(errors="replace").replace("\0", " ")
    return repr(text if len(text) <= 40 else text[:40] + "...")
