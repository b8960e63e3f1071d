"""Exported C, built under the sanitisers and run as a program."""

import os
import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import sigflow as sf

COMPILER = shutil.which(os.environ.get("CC", "cc"))
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
SANITISERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
needs_compiler = pytest.mark.skipif(COMPILER is None, reason="there is no C compiler on the PATH")


class Solves(NamedTuple):
    statuses: list[int]
    steps: list[int]
    x: np.ndarray


class Built:
    """Several exports in one program, since each start of the compiler costs more than its work."""

    def __init__(self, folder):
        self.folder, self.exports, self._built = Path(folder), {}, False

    def add(self, model, **options):
        name = f"m{len(self.exports)}"
        self.exports[name] = model, sf.export_c(model, self.folder, name, **options)
        return name

    def _build(self):
        lines = [f'#include "{name}.h"' for name in self.exports]
        lines.append((Path(__file__).parent / "compiled.c").read_text())
        lines.append("int main(int argc, char **argv) {")
        for name, (model, _) in self.exports.items():
            header = (self.folder / f"{name}.h").read_text()
            kind = "SOLVE" if not isinstance(model, sf.Graph) else "STEP"
            count = "state->overflows" if "overflows;" in header else "0"
            lines.append(f"    {kind}({name}, {name.upper()}, {count})")
        (self.folder / "main.c").write_text("\n".join([*lines, "    return 2;\n}\n"]))
        sources = ["main.c", *(f"{name}.c" for name in self.exports)]
        run([COMPILER, *STRICT, *SANITISERS, *sources, "-lm", "-o", "main"], cwd=self.folder)
        self._built = True

    def _exchange(self, name, rows):
        if not self._built:
            self._build()
        rows = np.asarray(rows, np.float64)
        command = [self.folder / "main", name, str(len(rows))]
        return np.frombuffer(run(command, input=rows.tobytes())).reshape(len(rows), -1)

    def constant(self, name, macro):
        lines = self.exports[name][1].header.read_text().splitlines()
        words = (line.split() for line in lines if line.startswith(f"#define {name.upper()}_"))
        return next(int(each[2].strip("()")) for each in words if each[1].endswith(f"_{macro}"))

    def steps(self, name, rows):
        """The outputs at each tick, and the overflows in all."""
        found = self._exchange(name, rows)
        return found[:, :-1], int(found[-1, -1])

    def solves(self, name, parameters, max_steps=-1):
        limits = np.broadcast_to(max_steps, len(parameters))
        found = self._exchange(name, np.column_stack([limits, parameters]))
        return Solves(*found[:, -2:].astype(int).T.tolist(), found[:, :-2])


def run(command, **options):
    environment = os.environ | {
        "ASAN_OPTIONS": "detect_leaks=0"
    }  # it needs ptrace, and no heap leaks
    done = subprocess.run(command, capture_output=True, timeout=300, env=environment, **options)
    assert done.returncode == 0, done.stderr.decode()[:4000]
    return done.stdout
