"""The disk cache of compiled kernels.

Numba's own cache misses an edit to a kernel's callees, and its index can pair a signature with
another's code when two processes write at once. Here each compiled signature has a file of its
own, named by a digest of all the source that went into it.
"""

import contextlib
import functools
import hashlib
import importlib.resources
import os
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from types import ModuleType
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
def file_digest(module: str) -> str:
    """A digest of one module's file. Ask at import: by a kernel's first call it may be another."""
    spec: Any = sys.modules[module].__spec__
    return hashlib.blake2b(spec.loader.get_data(spec.origin)).hexdigest()


# This folder's intrinsics and options shape every kernel.
_PLUMBING = digest(
    sorted(
        each.read_bytes()
        for each in importlib.resources.files(__package__).iterdir()
        if each.name.endswith(".py")
    )
)


@functools.cache
def source_digest(module: str) -> str:
    """A digest of a module, and of every module whose compiled code it can reach."""
    reached, waiting = set(), [module]
    while waiting:
        name = waiting.pop()
        if name not in reached:
            reached.add(name)
            waiting.extend(_compiled_imports(name))
    return digest(_PLUMBING, [(file_digest(name), _constants(name)) for name in sorted(reached)])


@functools.cache
def _compiled_imports(module: str) -> frozenset[str]:
    values = list(vars(sys.modules[module]).values())
    if hasattr(sys.modules[module], "__path__"):  # which of its files are loaded depends on the run
        values = [each for each in values if not isinstance(each, ModuleType)]
    return frozenset(home for home in map(_home, values) if home and is_ours(home))


def _home(value: Any) -> str | None:
    """The module of something that a kernel can call, or call through."""
    if isinstance(value, ModuleType):
        return value.__name__
    is_record_class = isinstance(value, type) and hasattr(type(value), "compiled_type")
    is_compiled = is_jitted(value) or isinstance(value, _Intrinsic) or is_record_class
    return value.__module__ if is_compiled else None


@functools.cache
def _constants(module: str) -> list[tuple[str, float]]:
    """Numba freezes these into the code, and they may come from a file that has no kernel."""
    names = vars(sys.modules[module]).items()
    return [
        (name, each) for name, each in names if name.isupper() and isinstance(each, int | float)
    ]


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
        file_digest(self._module)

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
        toolchain = (
            numba.__version__,
            sys.version,
            codegen.magic_tuple(),
            numba.config.BOUNDSCHECK,
        )
        key = digest(source_digest(self._module), list(map(str, arguments)), toolchain)
        return home / f"{self._name}-{key}.nbc"
