"""Solve optimisation problems with signal-flow graphs."""

import importlib
from typing import TYPE_CHECKING, Any

from sigflow._moved import find_former_modules

__version__ = "0.2.0"

find_former_modules()

# Each name is imported on first use, so that a program pays only for what it touches.
_MODULES = ("blocks", "methods", "models", "nonlinearities", "plots", "transforms")
_HOMES = {
    "AsyncForm": "problems.async_form",
    "Composite": "problems.composite",
    "ConeProgram": "problems.conic",
    "FixedPoint": "nonlinearities.rounding",
    "Graph": "graph.graph",
    "InputError": "_inputs",
    "LinearProgram": "problems.linear",
    "Network": "problems.network",
    "PartitionedProblem": "problems.partitioned",
    "QuadraticProgram": "problems.quadratic",
    "Result": "problems.result",
    "Solver": "solving.solver",
    "Status": "problems.result",
    "Stream": "graph.stream",
    "certify": "solving.certification",
    "diagnose": "solving.diagnosis",
    "export_c": "export",
    "linprog": "interfaces.linprog",
    "read": "io.read",
    "read_data": "io.data",
    "simulate": "solving.simulation",
    "solve": "solving.solver",
    "synthesize": "graph.synthesis",
    "write": "io.write",
}

__all__ = [
    "AsyncForm",
    "Composite",
    "ConeProgram",
    "FixedPoint",
    "Graph",
    "InputError",
    "LinearProgram",
    "Network",
    "PartitionedProblem",
    "QuadraticProgram",
    "Result",
    "Solver",
    "Status",
    "Stream",
    "blocks",
    "certify",
    "diagnose",
    "export_c",
    "linprog",
    "methods",
    "models",
    "nonlinearities",
    "plots",
    "read",
    "read_data",
    "simulate",
    "solve",
    "synthesize",
    "transforms",
    "write",
]

if TYPE_CHECKING:
    from sigflow import blocks, methods, models, nonlinearities, plots, transforms
    from sigflow._inputs import InputError
    from sigflow.export import export_c
    from sigflow.graph.graph import Graph
    from sigflow.graph.stream import Stream
    from sigflow.graph.synthesis import synthesize
    from sigflow.interfaces.linprog import linprog
    from sigflow.io.data import read_data
    from sigflow.io.read import read
    from sigflow.io.write import write
    from sigflow.nonlinearities.rounding import FixedPoint
    from sigflow.problems.async_form import AsyncForm
    from sigflow.problems.composite import Composite
    from sigflow.problems.conic import ConeProgram
    from sigflow.problems.linear import LinearProgram
    from sigflow.problems.network import Network
    from sigflow.problems.partitioned import PartitionedProblem
    from sigflow.problems.quadratic import QuadraticProgram
    from sigflow.problems.result import Result, Status
    from sigflow.solving.certification import certify
    from sigflow.solving.diagnosis import diagnose
    from sigflow.solving.simulation import simulate
    from sigflow.solving.solver import Solver, solve
else:

    def __getattr__(name: str) -> Any:
        if name in _MODULES:
            value = importlib.import_module(f"{__name__}.{name}")
        elif name in _HOMES:
            value = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
        else:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
