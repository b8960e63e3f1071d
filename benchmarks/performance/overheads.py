"""What a user waits for besides the solve: starting the command, and reading the file."""

import contextlib
import math
import os
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import sigflow as sf
from benchmarks import generators
from benchmarks.performance.races import Setup
from benchmarks.tables import Target, best_time

_IMPORTS = ["-c", "import numba, scipy.sparse, scipy.linalg, networkx"]
_DEMO = Path(__file__).parents[2] / "demos" / "bakery.mps"
_FIRST_RUN_OF_0_1 = 10.2  # its time over that of the imports, as measured on an idle machine


def start_up(setup: Setup) -> list[Target]:
    with _installed_python() as python:
        python(_solving_afiro(setup))
        ours, imports = (
            best_time(partial(python, words)) for words in (_solving_afiro(setup), _IMPORTS)
        )
    work, note = (
        "`sigflow solve` on afiro, cached, over the imports",
        f"{ours:.2f} s against {imports:.2f} s",
    )
    return [Target(work, ours / imports, 1.5, note=note)]


def first_run(setup: Setup) -> list[Target]:
    """What `make demo` runs, with an empty cache. The imports stand for the machine's speed."""
    messages, words = [], ["-m", "sigflow", "solve", str(_DEMO)]
    with _installed_python() as python, tempfile.TemporaryDirectory() as empty:
        python(words)
        imports = best_time(partial(python, _IMPORTS))
        run = partial(python, words, NUMBA_CACHE_DIR=empty)
        ours = best_time(lambda: messages.append(run()), repeats=1)
    ratio = ours / imports / _FIRST_RUN_OF_0_1 if "compiling" in messages[0] else math.nan
    note = f"{ours:.1f} s, and the imports {imports:.2f} s; it must say that it is compiling"
    return [Target("The first `make demo`: time over version 0.1.0's", ratio, 1.5, note=note)]


def _solving_afiro(setup: Setup) -> list[str]:
    return ["-m", "sigflow", "solve", str(setup.folder / "netlib" / "afiro.mps.gz")]


@contextlib.contextmanager
def _installed_python() -> Iterator[Callable[..., str]]:
    """Runs a whole process and gives its messages. As after pip, every module has its bytecode."""

    def python(words: list[str], **variables: str) -> str:
        bytecode = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        command, environment = [sys.executable, *words], os.environ | bytecode | variables
        done = subprocess.run(command, env=environment, check=True, capture_output=True, text=True)
        return done.stderr

    with tempfile.TemporaryDirectory() as folder:
        yield python


def reading(setup: Setup) -> list[Target]:
    files = sorted(setup.folder.glob("netlib/*.mps*"))
    nonzeros = 10**5 if setup.small else 10**6
    with tempfile.TemporaryDirectory() as folder:
        rewritten = [_written(sf.read(path), Path(folder, f"{path.name}.lp")) for path in files]
        return [
            _reading_netlib("MPS", files),
            *_reading_large("MPS", nonzeros, folder),
            _reading_netlib("LP", rewritten),
            *_reading_large("LP", nonzeros, folder),
        ]


def _reading_netlib(kind: str, files: list[Path]) -> Target:
    times = {path.name.partition(".")[0]: _reading_times(path) for path in files}
    ratios = {name: ours / theirs for name, (ours, theirs) in times.items()}
    ours, theirs = map(sum, zip(*times.values(), strict=True))
    worst = max(ratios, key=ratios.__getitem__)
    note = (
        f"{ours:.3g} s against {theirs:.3g} s; by file, median "
        f"{statistics.median(ratios.values()):.2g} and worst {ratios[worst]:.2g} ({worst})"
    )
    return Target(f"Reading Netlib as {kind}: time over highspy's", ours / theirs, 3, note=note)


def _reading_large(kind: str, nonzeros: int, folder: str) -> list[Target]:
    path = Path(folder, f"large.{kind.lower()}")
    tenth, whole = (
        _reading_times(_written(generators.sparse_lp(size)[0], path))
        for size in (nonzeros // 10, nonzeros)
    )
    work = f"Reading {nonzeros:,} nonzeros as {kind}: time over"
    return [
        Target(f"{work} highspy's", whole[0] / whole[1], 3, note=f"{whole[0]:.3g} s"),
        Target(
            f"{work} a tenth's", whole[0] / tenth[0], 15, note=f"highspy: {whole[1] / tenth[1]:.3g}"
        ),
    ]


def _highs() -> Any:
    import highspy  # not in the harness's children, where it would clash with OR-Tools

    highs = highspy.Highs()
    highs.silent()
    return highs


def _reading_times(path: Path) -> tuple[float, float]:
    return best_time(lambda: sf.read(path)), best_time(lambda: _highs().readModel(str(path)))


def _written(lp: Any, path: Path) -> Path:
    """As HiGHS writes it, with names of its own."""
    highs, A = _highs(), lp.A
    highs.addVars(len(lp.c), lp.lower, lp.upper)
    highs.changeColsCost(len(lp.c), range(len(lp.c)), lp.c)
    highs.addRows(lp.shape[0], lp.row_lower, lp.row_upper, A.nnz, A.indptr, A.indices, A.data)
    highs.writeModel(str(path))
    return path
