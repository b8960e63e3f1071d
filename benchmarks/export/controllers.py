"""Each controller as a folder of C, and building and running one."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

import sigflow as sf
from benchmarks.masses import Masses
from sigflow._jit import Matrix, Vector

PLANT, HORIZON, TICKS = Masses.of(6), 20, 300
STATES, FORCES = PLANT.B.shape
PROBLEM = PLANT.controller(HORIZON, np.zeros(STATES))
FIRST_FORCE, VARYING = STATES * (HORIZON + 1), {"rhs": range(STATES)}
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"]
CORTEX_M4 = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
_PACKAGES = "gcc-arm-none-eabi libnewlib-arm-none-eabi qemu-system-arm"
_C = Path(__file__).parent / "c"
_SECONDS = 600


class Replay(NamedTuple):
    statuses: Vector
    forces: Matrix
    seconds: Vector


def closed_loop(steps: int, seed: int = 0) -> tuple[Matrix, Matrix]:
    """The states of the noisy plant under exact control, and the forces."""
    random, solver = np.random.default_rng(seed), sf.Solver(PROBLEM, tol=1e-10)
    states, forces = [PLANT.first_state(random)], []
    for _ in range(steps):
        solver.update(state=states[-1])
        forces.append(PROBLEM.inputs(solver.solve())[0])
        states.append(PLANT.step(states[-1], forces[-1], random))
    return np.array(states[:-1]), np.array(forces)


def missing_tools() -> str | None:
    """What to install for the Cortex-M4, if anything."""
    has_tools = all(map(shutil.which, ("arm-none-eabi-gcc", "qemu-system-arm")))
    if has_tools and b"/" in _run(["arm-none-eabi-gcc", "-print-file-name=libm.a"]):
        return None
    return f"this needs Arm's compiler, newlib and QEMU; on Debian, apt-get install {_PACKAGES}"


class Controller:
    """A folder in which C for one controller replays some states."""

    def __init__(self, folder: Path, states: Matrix, dtype: str) -> None:
        self.folder, self.flags, self.sources = folder, STRICT, list[Path]()
        self.promised: Any = None
        folder.mkdir()
        rows = ", ".join(f"{{{_listed(row)}}}" for row in states.astype(dtype))
        self._header = f"typedef {'float' if dtype == 'float32' else 'double'} number;\n"
        self._define(STATES=STATES, FORCES=FORCES, FIRST_FORCE=FIRST_FORCE, TICKS=TICKS)
        self._define(STEPS=len(states), RECORDED=rows)

    @classmethod
    def solver(
        cls, folder: Path, states: Matrix, dtype: str, method: str = "tracing"
    ) -> "Controller":
        made = cls(folder, states, dtype)
        made.promised = sf.export_c(
            PROBLEM, folder, "mpc", varying=VARYING, dtype=dtype, method=method
        )
        made.sources = [made.promised.source, _C / "solver.c"]
        return made

    @classmethod
    def fixed_loop(cls, folder: Path, states: Matrix) -> "Controller":
        """It is scaled from a sample run with other noise than the replay's."""
        made = cls(folder, states, "float32")
        graph = sf.synthesize(PROBLEM, p=1, relaxation=0.875, varying=VARYING)
        quantized = graph.quantize(sf.FixedPoint(bits=16), np.repeat(closed_loop(60, 1)[0], 50, 0))
        made.promised = sf.export_c(quantized, folder, "loop")
        made.sources = [made.promised.source, _C / "loop.c"]
        return made

    @classmethod
    def osqp(cls, folder: Path, states: Matrix, dtype: str, tol: float) -> "Controller":
        """It first solves once in Python, since its generated code cannot adapt its step."""
        import osqp

        made, qp, solver = cls(folder, states, dtype), PROBLEM.replace(state=states[0]), osqp.OSQP()
        bounded = np.flatnonzero(np.isfinite(qp.lower))
        rows = scipy.sparse.vstack([qp.A, scipy.sparse.eye_array(len(qp.c), format="csr")[bounded]])
        lower, upper = (
            np.r_[qp.row_lower, qp.lower[bounded]],
            np.r_[qp.row_upper, qp.upper[bounded]],
        )
        P, A = scipy.sparse.csc_matrix(qp.P), scipy.sparse.csc_matrix(rows)
        solver.setup(P, qp.c, A, lower, upper, eps_abs=tol, eps_rel=tol, verbose=False)
        solver.solve(raise_error=True)
        code = folder / "osqp"
        solver.codegen(str(code), extension_name=None, use_float=dtype == "float32")
        made._define(LOWER=_listed(lower), UPPER=_listed(upper))
        made.sources = [*code.glob("src/*.c"), code / "workspace.c", _C / "osqp.c"]
        made.flags = [f"-I{code / each}" for each in ("", "inc/public", "inc/private")]
        return made

    def _define(self, **macros: object) -> None:
        self._header += "".join(f"#define {name} {value}\n" for name, value in macros.items())
        (self.folder / "plant.h").write_text(self._header)

    def _build(self, compiler: Sequence[object], main: str, program: str) -> Path:
        files = [*self.sources, _C / main, "-lm", "-o", self.folder / program]
        _run([*compiler, *self.flags, f"-I{self.folder}", *files])
        return self.folder / program

    def on_host(self) -> Replay:
        if not (program := self.folder / "host").exists():
            self._build(["cc", "-O3"], "host.c", "host")
        rows = np.frombuffer(_run([program])).reshape(-1, FORCES + 2)
        return Replay(rows[:, 0], rows[:, 1:-1], rows[:, -1])

    def firmware(self, *more: str) -> Path:
        """Linking fails if it does not fit the part, unless `more` options say otherwise."""
        options = ["-O2", "-nostartfiles", "--specs=nano.specs", "-T", _C / "board.ld"]
        options += ["-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections", *more]
        return self._build(["arm-none-eabi-gcc", *CORTEX_M4, *options], "board.c", "firmware.elf")

    def flash_and_ram(self) -> tuple[int, int]:
        """Of the whole firmware, less its stack, whether or not it fits."""
        firmware = self.firmware("-Wl,--noinhibit-exec")
        words = _run(["arm-none-eabi-size", firmware]).splitlines()[1].split()
        code, initialised, zeroed = map(int, words[:3])
        return code + initialised, initialised + zeroed

    def on_board(self) -> Matrix:
        """A row of the status and the forces for each step, from the emulator."""
        printed = self.folder / "printed.txt"
        command = ["qemu-system-arm", "-M", "mps2-an386", "-nodefaults", "-display", "none"]
        command += ["-nic", "none", "-chardev", f"file,id=out,path={printed}"]
        _run([*command, "-semihosting-config", "enable=on,chardev=out", "-kernel", self.firmware()])
        bits = np.array([int(word, 16) for word in printed.read_text().split()], np.uint32)
        return bits.view(np.float32).astype(np.float64).reshape(-1, FORCES + 1)


def _listed(values: Vector) -> str:
    return ", ".join(map(repr, values.tolist()))


def _run(command: Sequence[object]) -> bytes:
    done = subprocess.run(list(map(str, command)), capture_output=True, timeout=_SECONDS)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stderr.decode()}")
    return done.stdout
