"""What a user does first, for an installation with no extras. Run it beside bakery.mps."""

import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import sigflow as sf


def command(*words: str) -> str:
    program = Path(sys.executable).with_name("sigflow")
    return subprocess.run([program, *words], stdout=subprocess.PIPE, text=True, check=True).stdout


package = Path(sf.__file__).parent
assert package.is_relative_to(sys.prefix), f"{package} is not the installed package"
assert (package / "py.typed").exists()
assert not any(map(importlib.util.find_spec, ["cvxpy", "distributed", "sklearn"]))
for name in sf.__all__:
    getattr(sf, name)

answer = json.loads(command("solve", "bakery.mps", "--json", "--plot", "residuals.png"))
assert answer["status"] == "optimal"
assert abs(answer["objective"] - 790) < 0.01
assert Path("residuals.png").read_bytes().startswith(b"\x89PNG")
command("draw", "bakery.mps")
assert b"<svg" in Path("bakery.svg").read_bytes()
command("export", "bakery.mps", "--output", "c")
assert "is_optimal" in Path("c/bakery.c").read_text()

problem = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])
trace = sf.simulate(sf.synthesize(problem, p=0.4, relaxation=0.8), iterations=300, trials=4)
assert np.allclose(trace.x, [0, 1, 0], atol=1e-6)

try:
    sf.solve(problem, cluster="local")
except sf.InputError as error:
    hint = str(error)
else:
    hint = ""
assert "[cluster]" in hint, "a missing extra must be named"
