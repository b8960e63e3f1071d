"""What the two files promise, and what is refused."""

import re
import shutil

import numpy as np
import pytest
import scipy.sparse

import sigflow as sf
from benchmarks.masses import Masses
from sigflow import blocks
from sigflow.cli.main import main
from tests.support.compiled import COMPILER, STRICT, Built, needs_compiler, run

QP = sf.QuadraticProgram(np.eye(2), [0, 1], [[1, 1]], row_lower=1, lower=0)
AWKWARD = ["*/ int x; /*", "a\\\n#error", "??/", "int", "é\u202e", "y", "Y", "y-", "$name {}", "0"]


def smoother():
    graph = sf.Graph(
        u=blocks.Input(2), add=blocks.Sum(), D=blocks.Delay(0.5, 0.9), y=blocks.Output()
    )
    return graph.connect("u", "add", "D", "add").connect("D", "y")


@needs_compiler
def test_optimised_builds_are_clean_and_keep_to_themselves(tmp_path):
    exports = [
        sf.export_c(QP, tmp_path, "traced", dtype="float32"),
        sf.export_c(QP, tmp_path, "looped", method="loop", varying={"c": [0]}),
        sf.export_c(QP.replace(row_upper=1, lower=-np.inf), tmp_path, "equations"),
        sf.export_c(Masses.of(2).controller(3, np.zeros(4)), tmp_path, "banded", method="loop"),
        sf.export_c(smoother(), tmp_path, "plain"),
        sf.export_c(smoother().quantize(sf.FixedPoint(16), ticks=9), tmp_path, "fixed"),
    ]
    for each in exports:
        name, text = each.source.stem, each.source.read_text() + each.header.read_text()
        assert set(re.findall("#include <(.*)>", text)) == {"math.h", "string.h", "stdint.h"}
        run([COMPILER, *STRICT, "-O3", "-Wshadow", "-c", each.source], cwd=tmp_path)
        listed = [
            line.split()[-2:] for line in run(["nm", tmp_path / f"{name}.o"]).decode().splitlines()
        ]
        assert not [symbol for kind, symbol in listed if kind in "bBdDC" or "alloc" in symbol]
        public = {symbol.lstrip("_") for kind, symbol in listed if kind in "TR"}
        assert public - {f"{name}_step", f"{name}_solve"} == {f"{name}_init"}
    if cpp := shutil.which("c++"):
        headers = "".join(f'#include "{each.header.name}"\n' for each in exports * 2)
        body = "traced_state s; float x[2]; traced_init(&s); return traced_solve(&s, nullptr, x);"
        (tmp_path / "user.cpp").write_text(f"{headers}int main() {{ {body} }}\n")
        objects = [f"{each.source.stem}.o" for each in exports]
        run([cpp, "-std=c++11", *STRICT[1:], "user.cpp", *objects, "-o", "user"], cwd=tmp_path)
        run([tmp_path / "user"])


@needs_compiler
def test_names_stay_text(tmp_path):
    graph, built = sf.Graph(u=blocks.Input()), Built(tmp_path)
    for k, name in enumerate(AWKWARD):
        graph.add(f"{name} ", blocks.Delay(initial=k, ticks=2), "u")
        graph.add(name, blocks.Output(), f"{name} ")
    found, _ = built.steps(built.add(graph), [[7]] * 3)
    assert found.tolist() == [list(range(10))] * 2 + [[7] * 10]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (QP, {"name": "../up"}, "name must be a letter"),
        (QP, {"name": "a\n"}, "name must be a letter"),
        (QP, {"name": "math"}, "would hide"),
        (QP, {"dtype": "int16"}, "dtype must be"),
        (QP, {"method": "simplex"}, "method must be"),
        (QP, {"tol": 1e-9, "dtype": "float32"}, "tol"),
        (QP, {"varying": {"rhs": [0]}}, "not an equality"),
        (QP, {"varying": {"c": [2]}}, "2 columns"),
        (QP, {"max_bytes": 100}, "max_bytes is 100"),
        (smoother(), {"varying": {"c": [0]}}, "for exporting a program"),
        (sf.Graph(), {}, "nothing to give"),
        (sf.models.basis_pursuit([[1, 2]], [1]), {}, "synthesize makes"),
        (
            sf.Graph(k=blocks.Constant(1e300), y=blocks.Output()).connect("k", "y"),
            {"dtype": "float32"},
            "block 'k'.*cannot be held in a float",
        ),
        (
            sf.Graph(u=blocks.Input(), D=blocks.Delay(ticks=10**7)).connect("u", "D"),
            {},
            "max_bytes is 16,777,216",
        ),
    ],
)
def test_a_refusal_writes_nothing(tmp_path, model, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.export_c(model, tmp_path / "out", **options)
    assert not list(tmp_path.iterdir())


def test_fixed_and_floating_point_do_not_mix(tmp_path):
    graph = smoother().quantize(sf.FixedPoint(8), ticks=5)
    with pytest.raises(sf.InputError, match="leave out dtype"):
        sf.export_c(graph, tmp_path, dtype="float32")
    graph.add("half", blocks.Gain(0.5), "D").add("z", blocks.Output(), "half")
    with pytest.raises(sf.InputError, match="'half' is not in fixed point"):
        sf.export_c(graph, tmp_path)


def test_a_program_too_large_to_trace_takes_the_loop(tmp_path):
    n = 2000
    A = scipy.sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(n - 1, n))
    qp = sf.QuadraticProgram(scipy.sparse.eye_array(n), np.ones(n), A, row_upper=1, lower=0)
    with pytest.raises(sf.InputError, match="max_bytes"):
        sf.export_c(qp, tmp_path, method="tracing")
    assert "by the loop" in sf.export_c(qp, tmp_path).header.read_text()


def test_the_command(tmp_path, capsys):
    out = str(tmp_path / "out")
    words = ["--varying", "row_upper=0:2", "--varying", "c=0,2", "--dtype", "float32"]
    assert main(["export", "demos/bakery.mps", "--output", out, *words]) == 0
    assert "#define BAKERY_PARAMETERS 4" in (tmp_path / "out/bakery.h").read_text()
    smoother().save(saved := str(tmp_path / "2 ways.json"))
    assert main(["export", saved, "--output", out, "--bits", "12", "--bound", "5"]) == 0
    assert "IN_U_FRACTION (8)" in (tmp_path / "out/model_2_ways.h").read_text()
    assert "overflows" in capsys.readouterr().out
    for file, wrong, message in [
        (saved, ["--tol", "1e-3"], "--tol is for a program"),
        (saved, ["--max-size", "10"], "--max-size is 10"),
        ("demos/bakery.mps", ["--bits", "8"], "--bits is for a saved graph"),
        ("demos/bakery.mps", ["--varying", "c=x"], "--varying takes"),
    ]:
        assert main(["export", file, "--output", out, *wrong]) == 2
        assert message in capsys.readouterr().err
