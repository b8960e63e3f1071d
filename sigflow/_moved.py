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
    "runtime.workers.Board": "_moved.Discarded",
}
# A pickle of a Solver that had run under 0.1.0 holds its set-up, from these files and folders.
_SET_UP = {
    "linalg.projectors": "refinement",
    "operators": "anchored associative composite copy_impedances drift drs drs_cones drs_self_dual "
    "embedding finishing fista folding impedances linearized matching paced pds pds_overlap ports "
    "projected_gradient restarted restarts retuning scattering screening tuned_loop",
    "problems": "composite_examiner optimality polyhedron port_examiner",
    "problems.conic": "examiner region",
}


class Discarded:
    """Stands in for any part of an old set-up, until the Solver drops it and makes a new one."""

    def __init__(self, *_: Any) -> None:
        pass

    def __setstate__(self, state: Any) -> None:
        pass

    def __getattr__(self, name: str) -> "Discarded":
        return self


def _was_set_up(module: str) -> bool:
    gone = (f"sigflow.{folder}.{name}." for folder in _SET_UP for name in _SET_UP[folder].split())
    return f"{module}.".startswith(tuple(gone))


def former_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which finds what used to be in it."""

    def find(name: str) -> Any:
        if _was_set_up(module) and not name.startswith("__"):
            return Discarded
        if (place := _MOVED.get(f"{module}.{name}".removeprefix("sigflow."))) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, name = place.rpartition(".")
        return getattr(importlib.import_module(f"sigflow.{home}"), name)

    return find


class _FormerModules:
    """The last finder that Python asks, so it sees only modules that no longer exist."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        has_moved = any(f"sigflow.{old}".startswith(f"{name}.") for old in _MOVED)
        if not (has_moved or _was_set_up(name)):
            return None
        return ModuleSpec(name, self, is_package=True)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = former_names(module.__name__)


def find_former_modules() -> None:
    sys.meta_path.append(_FormerModules())
