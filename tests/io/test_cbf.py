import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sigflow as sf
from sigflow.io.cbf import cones
from sigflow.nonlinearities import (
    FreeCone,
    NonnegativeCone,
    RotatedCone,
    SecondOrderCone,
    SemidefiniteCone,
    ZeroCone,
)
from tests.support import data
from tests.support.programs import dense

# Maximise 1 − t − u + v subject to t ≥ ‖(3, 4)‖, 2 u · 1 ≥ 4², v ≤ 0 and v + 2 ≤ 0.
CLEAN = """\
VER
3

OBJSENSE
MAX

VAR
5 3
Q 3
F 1
L- 1

CON
6 3
L= 2
QR 3
L- 1

OBJACOORD
3
0 -1
3 -1
4 1

OBJBCOORD
1

ACOORD
4
0 1 1
1 2 1
2 3 1
5 4 1

BCOORD
5
0 -3
1 -4
3 1
4 4
5 2
"""
# Minimise tr X + y subject to 2 X₁₀ = 6, X ⪰ 0 and [[y, 2], [2, y]] ⪰ 0.
MATRICES = """\
VER\n1\nOBJSENSE\nMIN\nPSDVAR\n1\n2\nVAR\n1 1\nF 1\nPSDCON\n1\n2\nCON\n1 1\nL= 1
OBJFCOORD\n2\n0 0 0 1\n0 1 1 1\nOBJACOORD\n1\n0 1\nFCOORD\n1\n0 0 1 0 1\nBCOORD\n1\n0 -6
HCOORD\n2\n0 0 0 0 1\n0 0 1 1 1\nDCOORD\n1\n0 1 0 2
"""
POWER = CLEAN.replace("OBJSENSE", "POWCONES\n1 2\n2\n1\n3\nOBJSENSE").replace("Q 3", "@0:POW 3")


def assert_same(found, expected):
    for name in ("c", "b", "offset", "maximize"):
        assert_array_equal(getattr(found, name), getattr(expected, name), name)
    assert_array_equal(dense(found.A), dense(expected.A))
    assert repr((found.cones, found.row_cones)) == repr((expected.cones, expected.row_cones))


def again(problem, folder):
    sf.write(problem, folder / "again.cbf")
    return sf.read(folder / "again.cbf")


def test_scalar_cones(write):
    result = sf.solve(sf.read(write(CLEAN, "model.cbf")))
    assert result.objective == pytest.approx(1 - 5 - 8 - 2, abs=1e-4)
    assert result.x == pytest.approx([5, 3, 4, 8, -2], abs=1e-3)


def test_matrix_variables_and_constraints(write):
    result = sf.solve(sf.read(write(MATRICES, "model.cbf")))
    assert result.objective == pytest.approx(6 + 2, abs=1e-4)
    assert SemidefiniteCone(2).unpack(result.x[1:]) == pytest.approx(np.full((2, 2), 3), abs=1e-3)


SPELLINGS = {
    "comments": "# café\n" + CLEAN.replace("ACOORD\n4", "ACOORD\n# four\n4 # lines"),
    "dense": CLEAN.replace("\n\n", "\n").replace(" ", "\t ").lower(),
    "windows": ("\ufeff" + CLEAN.rstrip()).replace("\n", "\r\n"),
    "utf-16": CLEAN.encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "integers": CLEAN.replace("CON", "INT\n1\n4\nCON"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_program(write, spelling):
    found = sf.read(write(SPELLINGS[spelling], "model"), relax=True)
    assert_same(found, sf.read(write(CLEAN, "model.cbf")))


REFUSALS = [
    (CLEAN.replace("Q 3", "EXP 3"), r"line 9: exponential cones \(EXP\) are not supported"),
    (POWER, r"line 14: power cones \(POW\) are not supported"),
    (CLEAN.replace("Q 3", "Z 3"), "line 9: 'Z' is not a kind of cone"),
    (CLEAN.replace("F 1", "QR 1"), "line 10: .* RotatedCone"),
    (CLEAN.replace("Q 3", "Q 2"), "line 8: the cones have 4 entries, not 5"),
    (SPELLINGS["integers"], "line 14: integer variables .* relax=True"),
    (CLEAN.replace("VER\n3", "VER\n9"), "line 2: CBF version 9"),
    (CLEAN.replace("MAX", "UP"), "line 5: expected MIN or MAX"),
    (CLEAN.replace("OBJSENSE\nMAX", ""), "no OBJSENSE"),
    (CLEAN.replace("5 4 1", "5 5 1"), "line 33: there is no scalar variable '5'"),
    (CLEAN.replace("5 4 1", "-1 4 1"), "line 33: there is no scalar constraint '-1'"),
    (CLEAN.replace("5 4 1", "5 4 1,5"), "line 33: '1,5' is not a number"),
    (CLEAN.replace("5 4 1", "0 1 2"), "line 33: line 30 has already given this entry"),
    (CLEAN.replace("ACOORD\n4", "ACOORD\n3"), "line 33: expected a keyword"),
    (CLEAN.replace("ACOORD\n4", "ACOORD\n5"), "line 35: expected a line of ACOORD"),
    (CLEAN.removesuffix("5 2\n"), "line 40: the file ends before"),
    (CLEAN + "PSDVAR\n1\n2", "line 42: 'PSDVAR' must come before"),
    (CLEAN + "BCOORD\n0", "line 42: there is a second 'BCOORD'"),
    (CLEAN + "CHANGE", "line 42: a series of problems"),
    (MATRICES.replace("0 1 0 2", "0 2 0 2"), "'2' is outside its matrix"),
    (MATRICES.replace("1\n0 1 0 2", "2\n0 1 0 2\n0 0 1 2"), "already given this entry"),
    ("NAME\n", "line 1: a CBF file starts with VER"),
    ("# nothing\n", "no OBJSENSE"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_file_and_the_cause(write, content, cause):
    with pytest.raises(sf.InputError, match=rf"model\.cbf.*{cause}"):
        sf.read(write(content, "model.cbf"))


def test_one_line_adds_a_cone_with_weights_and_another_order(write, tmp_path, monkeypatch):
    class Weighted(SecondOrderCone):
        def __init__(self, size, weights):
            super().__init__(size)
            self._weights = weights

    kind = cones.Kind(Weighted, Weighted, lambda cone: cone._weights, backwards=True)
    monkeypatch.setitem(cones.KINDS, "POW", kind)
    program = sf.read(write(POWER, "model.cbf"))
    assert program.c.tolist() == [0, 0, -1, -1, 1]
    assert_same(again(program, tmp_path), program)
    assert again(program, tmp_path).cones[0]._weights == (1, 3)


def random_program(columns, rows):
    random = np.random.default_rng(0)
    height, width = (sum(cone.size for cone in side) for side in (rows, columns))
    A, b = random.normal(size=(height, width)), random.normal(size=height)
    return sf.ConeProgram(random.normal(size=width), A, b, columns, row_cones=rows, offset=0.1)


@pytest.mark.parametrize("matrices", ["cones", "row_cones"])
def test_every_bit_comes_back(tmp_path, matrices):
    scalars = [FreeCone(1), RotatedCone(3), NonnegativeCone(2), SecondOrderCone(4), ZeroCone(1)]
    sides = [[*scalars, SemidefiniteCone(4), SemidefiniteCone(3)], scalars]
    program = random_program(*(sides if matrices == "cones" else sides[::-1]))
    assert_same(again(program, tmp_path), program)


def test_matrix_variables_that_cbf_cannot_place_keep_their_order(tmp_path):
    program = random_program([SemidefiniteCone(2), FreeCone(1)], [SemidefiniteCone(2), ZeroCone(1)])
    found = again(program, tmp_path)
    assert_array_equal(found.c, program.c)
    assert_array_equal(dense(found.A), np.vstack([program.A[[3, 0, 1, 2]], np.eye(3, 4)]))
    assert_array_equal(found.b, [*program.b[[3, 0, 1, 2]], 0, 0, 0])
    assert repr(found.row_cones) == repr((ZeroCone(1), SemidefiniteCone(2), SemidefiniteCone(2)))


@pytest.mark.parametrize("maximize", [False, True])
def test_a_linear_program_keeps_its_optimum(tmp_path, maximize):
    lp = sf.LinearProgram(
        [1, 2, 3, -4, 5, 6],
        np.eye(3, 6) + np.eye(3, 6, 3),
        row_lower=[-1.5, 2, -7],
        row_upper=[3, 2, None],
        lower=[None, 0, -2, 0, -9, 1],
        upper=[None, None, 4, 5, 0, 1],
        offset=3,
        maximize=maximize,
        column_names="abcdef",
    )
    with pytest.warns(UserWarning, match="holds no names"):
        found = sf.solve(again(lp, tmp_path))
    assert found.x == pytest.approx(sf.solve(lp).x, abs=1e-4)
    assert found.objective == pytest.approx(sf.solve(lp).objective, abs=1e-4)


@pytest.mark.parametrize("name", ["sambal", "chainsing_1000_1", "nql30"])
def test_cblib(tmp_path, name):
    known = data.reference(f"cblib-socp/{name}.cbf.gz")
    program = sf.read(known.path)
    assert sf.solve(program).objective == pytest.approx(known.objective, rel=1e-4)
    found = again(program, tmp_path)
    assert (found.A != program.A).nnz == 0
    assert_array_equal(found.b, program.b)
