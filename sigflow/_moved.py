"""Where the classes and functions that old pickles name live today.

A file that has gone is stood in for on import. A file that is still there, but has lost a name,
says `__getattr__ = former_names(__name__)`.
"""

import importlib
import sys
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# From the old `module.name` to the new, within the package.
_MOVED = {
    "graph.simulator.circuit.Circuit": "graph.simulator.program.Program",
    "operators.tuning.Tuning": "operators.tuned.tuning.Tuning",
}


def former_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds what used to be in it."""

    def find(name: str) -> Any:
        if (place := _MOVED.get(f"{module}.{name}".removeprefix("sigflow."))) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, name = place.rpartition(".")
        return getattr(importlib.import_module(f"sigflow.{home}"), name)

    return find


class _FormerModules:
    """The last finder that Python asks, so it sees only modules that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if not any(f"sigflow.{old}".startswith(f"{name}.") for old in _MOVED):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)


def find_former_modules() -> None:
    sys.meta_path.append(_FormerModules())
