"""C source for a graph or a program.

The fixed parts of the C are the files in `c/`. An export takes the definitions that it uses.
"""

from pathlib import Path
from typing import Any

from sigflow._inputs import InputError, as_count
from sigflow._output import PathLike
from sigflow.export.graphs import write_graph
from sigflow.export.programs import write_program
from sigflow.export.source import Exported, Source
from sigflow.graph.graph import Graph, wiring_of
from sigflow.linalg.threads import blas_threads
from sigflow.problems.linear import PolyhedralProgram


def export_c(
    model: Any,
    folder: PathLike,
    name: str = "model",
    *,
    dtype: Any = None,
    varying: Any = None,
    method: str | None = None,
    tol: float | None = None,
    seed: int = 0,
    max_bytes: int = 2**24,
) -> Exported:
    """Write NAME.h and NAME.c, which run a graph or solve a linear or quadratic program.

    A graph gives `NAME_step`, which is one row of `Stream.process`. A program gives `NAME_solve`,
    which goes on from its last answer and checks the new one. The header describes both.

    Args:
        model: A `Graph`, a `LinearProgram` or a `QuadraticProgram`.
        folder: It is made if need be. Nothing is written if the model is refused.
        name: The name of the files, and the prefix of every public name in them.
        dtype: `"float64"`, the default, or `"float32"`. A quantised graph has its own integers.
        varying: For a program, the entries that are its parameters, as for `synthesize`.
        method: For a program, `"tracing"` or `"loop"`. By default it is tracing if that fits.
        tol: For a program, the largest relative residual: 1e-7 in double and 1e-4 in float.
        seed: For a graph's delays, links and noise, which draw as in `Stream(graph, seed)`.
        max_bytes: The most flash and RAM, together, that the export may need.

    Returns:
        The paths of the `header` and the `source`, and the bytes of `flash` and `ram`.

    >>> import tempfile
    >>> import sigflow as sf
    >>> qp = sf.QuadraticProgram([[2, 0], [0, 2]], [0, 0], [[1, 1]], row_lower=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sf.export_c(qp, folder, "nearest", varying={"row_lower": [0]}).source.name
    'nearest.c'
    """
    source = Source(name, dtype, as_count("max_bytes", max_bytes, at_least=1))
    with blas_threads(1):
        if isinstance(model, Graph):
            for option, given in ("varying", varying), ("method", method), ("tol", tol):
                if given is not None:
                    raise InputError(f"{option} is for exporting a program, not a graph")
            write_graph(source, wiring_of(model), as_count("seed", seed))
        elif isinstance(model, PolyhedralProgram):
            write_program(source, model, varying, method, tol)
        else:
            raise InputError(
                f"export_c takes a Graph, a LinearProgram or a QuadraticProgram, not a "
                f"{type(model).__name__}; sigflow.synthesize makes a graph of any other problem"
            )
    return source.save(Path(folder))
