"""The disk cache of compiled kernels.

Numba's own cache misses an edit to a kernel's callees, and its index can pair a signature with
another's code when two processes write at once. Here each compiled signature has a file of its
own, named by a digest of all the source that went into it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize, sigutils
from numba.core.runtime import rtsys
from numba.extending import _Intrinsic, is_jitted

_PACKAGE = __name__.partition(".")[0]


def is_ours(module: str | None) -> bool:
    return (module or "").partition(".")[0] == _PACKAGE


def digest(*parts: object) -> str:
    return hashlib.blake2b(repr(parts).encode(), digest_size=8).hexdigest()


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module, and of every module whose compiled code it can reach."""
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting.extend(_compiled_imports(name))
    return digest([_file_digest(name) for name in sorted(reached)])


@functools.cache
def _compiled_imports(module: str) -> frozenset[str]:
    homes = {
        value.__module__
        for value in list(vars(sys.modules[module]).values())
        if is_jitted(value) or isinstance(value, _Intrinsic) or _is_record_class(value)
    }
    return frozenset(filter(is_ours, homes))


def _is_record_class(value: object) -> bool:
    return isinstance(value, type) and hasattr(type(value), "compiled_type")


@functools.cache
def _file_digest(module: str) -> str:
    spec: Any = sys.modules[module].__spec__
    return hashlib.blake2b(spec.loader.get_data(spec.origin)).hexdigest()


def _candidate_folders() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen) / _PACKAGE
    yield Path(__file__).parent / "__pycache__" / "kernels"
    if base := os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA"):
        yield Path(base) / _PACKAGE
    with contextlib.suppress(RuntimeError):  # there may be no home folder
        yield Path.home() / ".cache" / _PACKAGE


@functools.cache
def folder() -> Path | None:
    """The first place for the cache that can be written, if there is one."""
    for candidate in _candidate_folders():
        with contextlib.suppress(OSError):
            candidate.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=candidate).close()
            return candidate
    return None


class KernelCache(caching.NullCache):
    """Stores one function of this package. Any fault of the disk only costs a compilation."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module = function.__module__
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        if path is None:
            return None
        try:
            payload = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *payload)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        if path is None or compiled.library.has_dynamic_globals:
            return
        draft = path.with_suffix(f".{os.getpid()}.tmp")
        try:
            draft.write_bytes(serialize.dumps(compiled._reduce()))
            draft.replace(path)
        except OSError:
            with contextlib.suppress(OSError):
                draft.unlink()

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        arguments, _ = sigutils.normalize_signature(signature)
        home = folder()
        if home is None or not all(getattr(each, "cacheable", True) for each in arguments):
            return None
        toolchain = (numba.__version__, sys.version, codegen.magic_tuple())
        options = (numba.config.BOUNDSCHECK, source_digest(f"{__package__}.kernels"))
        key = digest(source_digest(self._module), list(map(str, arguments)), toolchain, options)
        return home / f"{self._name}-{key}.nbc"
