"""The disk cache never serves the code of another source. Each run is a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import sigflow

CALLEE = """
from sigflow._jit import kernel

@kernel
def value():
    return 1
"""
CALLER = """
from sigflow import callee
from sigflow._jit import kernel
from sigflow.constants import FACTOR

@kernel
def scaled():
    return FACTOR * callee.value()
"""
CALL = "from sigflow.caller import scaled; print(scaled())"


@pytest.fixture
def package(tmp_path):
    """A small package of the same name, around the real plumbing."""
    real, home = Path(sigflow.__file__).parent, tmp_path / "sigflow"
    shutil.copytree(real / "_jit", home / "_jit", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(real / "_inputs.py", home)
    files = {"__init__": "", "callee": CALLEE, "caller": CALLER, "constants": "FACTOR = 10"}
    for name, text in files.items():
        (home / f"{name}.py").write_text(text)
    return home


def run(package, code, **environment):
    environment |= {"NUMBA_CACHE_DIR": str(package.parent / "cache"), "PYTHONPATH": ""}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    return (done.stdout + done.stderr).splitlines()[-1]


def test_an_edit_to_a_callee_or_a_constant_compiles_again(package):
    assert run(package, CALL) == "10"
    assert run(package, CALL + "; print(scaled.stats.cache_hits.total())") == "1"
    (package / "callee.py").write_text(CALLEE.replace("return 1", "return 2"))
    assert run(package, CALL) == "20"
    (package / "constants.py").write_text("FACTOR = 100")
    assert run(package, CALL) == "200"


def test_an_upgrade_after_import_does_not_cache_the_old_code_as_the_new(package):
    newer = CALLEE.replace("return 1", "return 2")
    upgrade = f"import sigflow.caller; open('sigflow/callee.py', 'w').write({newer!r}); "
    assert run(package, upgrade + CALL) == "10"
    assert run(package, CALL) == "20"


def test_disabling_the_jit_gives_one_clear_message(package):
    code = "import numpy as np; from sigflow._jit import kernel; kernel(lambda: np.ones(2).sum())()"
    assert "NUMBA_DISABLE_JIT is set" in run(package, code, NUMBA_DISABLE_JIT="1")


def test_the_semidefinite_cone_reaches_the_code_that_it_calls_through_a_module():
    from sigflow._jit.cache import _compiled_imports

    assert "sigflow.linalg.symmetric" in _compiled_imports(
        sigflow.nonlinearities.SemidefiniteCone.__module__
    )
