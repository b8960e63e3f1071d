"""CSDP, through the library that Debian's coinor-csdp installs, so that reading is not timed."""

import contextlib
import ctypes
import ctypes.util
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.harness.rule import Answer, Settings
from benchmarks.harness.solvers import Contender, Solve
from sigflow import ConeProgram
from sigflow.nonlinearities import SemidefiniteCone

# CSDP's dual is SDPA's primal, which is our problem.
_CLAIMS = {0: "optimal", 1: "unbounded", 2: "infeasible", 3: "partial success"}


class _Blocks(ctypes.Structure):
    _fields_ = (("count", ctypes.c_int), ("blocks", ctypes.c_void_p))


def _csdp(problem: ConeProgram, settings: Settings) -> Solve:
    """For a problem that was read from an SDPA file."""
    if (name := ctypes.util.find_library("sdp")) is None:
        raise FileNotFoundError("CSDP's library is missing; install coinor-csdp")
    library, out = ctypes.CDLL(name), ctypes.byref
    folder = tempfile.TemporaryDirectory()
    options = dict.fromkeys(("axtol", "atytol", "objtol"), settings.tol) | {"printlevel": 0}
    Path(folder.name, "param.csdp").write_text("".join(f"{k}={v}\n" for k, v in options.items()))
    path = Path(folder.name, "problem.dat-s")
    path.write_text("\n".join(_sdpa_lines(problem)) + "\n")
    data = ctypes.c_int(), ctypes.c_int(), _Blocks(), ctypes.c_void_p(), ctypes.c_void_p()
    if library.read_prob(bytes(path), *map(out, data), 0):
        raise ValueError("CSDP could not read the problem")

    def solve() -> Answer:
        X, y, Z = _Blocks(), ctypes.POINTER(ctypes.c_double)(), _Blocks()
        point, objectives = (out(X), out(y), out(Z)), [out(ctypes.c_double()) for _ in "pd"]
        with contextlib.chdir(folder.name):  # where it looks for its options
            library.initsoln(*data, *point)
            code = library.easy_sdp(*data, ctypes.c_double(0.0), *point, *objectives)
        library.free_mat(X)
        library.free_mat(Z)
        return Answer(_CLAIMS.get(code, f"failure {code}"), np.array(y[1 : len(problem.c) + 1]))

    return solve


def _sdpa_lines(problem: ConeProgram) -> Iterator[str]:
    orders, places = [], list[tuple[int, int, int]]()
    for block, cone in enumerate(problem.row_cones, start=1):
        is_matrix = isinstance(cone, SemidefiniteCone)
        orders.append(order := getattr(cone, "order", -cone.size))
        rows, columns = np.tril_indices(order) if is_matrix else np.diag_indices(cone.size)
        places += ((block, j + 1, i + 1) for i, j in zip(rows, columns, strict=True))
    yield from (str(len(problem.c)), str(len(orders)), " ".join(map(str, orders)))
    yield " ".join(map(str, problem.c))
    parts: list[Any] = [scipy.sparse.csr_array(problem.b[None]), problem.A.T]
    by_matrix = scipy.sparse.vstack(parts, format="coo")
    for matrix, place, value in zip(*by_matrix.coords, by_matrix.data, strict=True):
        block, i, j = places[place]
        yield f"{matrix} {block} {i} {j} {value if i == j else value / np.sqrt(2)}"


CSDP = Contender("CSDP", _csdp)
