import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sigflow as sf
from sigflow.nonlinearities import (
    ExponentialCone,
    FreeCone,
    NonnegativeCone,
    PowerCone,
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
    (CLEAN.replace("Q 3", "GMEAN 3"), r"line 9: geometric mean cones \(GMEAN\) are not supported"),
    (CLEAN.replace("Q 3", "EXP* 2"), "line 9: an exponential cone has 3 entries, not 2"),
    (CLEAN.replace("Q 3", "POW 3"), "line 9: a power cone of 3 entries needs 1 to 3 weights"),
    (POWER.replace("@0:", "@1:"), "line 14: no weights have been given for '@1:POW'"),
    (POWER.replace("2\n1\n3", "2\n0\n3"), "line 14: a power cone's weights must be positive"),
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


def least_head(name, weights, others, side):
    """Minimise the first entry of a cone, whose other entries are fixed."""
    size, lines = len(others) + 1, ["VER", 3]
    if weights:
        lines += [f"{name}CONES", f"1 {len(weights)}", len(weights), *weights]
    cone = f"{'@0:' * bool(weights)}{name} {size}"
    lines += ["OBJSENSE", "MIN", "VAR"]
    if side == "VAR":
        lines += [f"{size} 1", cone, "CON", f"{size - 1} 1", f"L= {size - 1}"]
        entries = [f"{k} {k + 1} 1" for k in range(size - 1)]
        constants = [f"{k} {-value}" for k, value in enumerate(others)]
    else:
        lines += ["1 1", "F 1", "CON", f"{size} 1", cone]
        entries, constants = ["0 0 1"], [f"{k + 1} {value}" for k, value in enumerate(others)]
    lines += ["OBJACOORD", 1, "0 1", "ACOORD", len(entries), *entries]
    return "\n".join(map(str, [*lines, "BCOORD", len(constants), *constants]))


@pytest.mark.parametrize("side", ["VAR", "CON"])
@pytest.mark.parametrize(
    ("name", "weights", "others", "least"),
    [
        ("EXP", [], [2, 3], 2 * np.exp(1.5)),
        ("EXP*", [], [-3, -2], 2 * np.exp(0.5)),
        ("POW", [1, 3], [2, -3], 3**4 / 2**3),
        ("POW*", [1, 3], [1.5, -3], 3**4 / 2**3 / 4),
        ("POW", [1, 1], [2, 3, -4], 5**2 / 2),
        ("POW", [1, 2, 1], [2, 3, -2], 2**4 / (2**2 * 3)),
        ("POW", [2, 1, 1, 4], [2, 3, 4, 3, 4], (5**8 / (2 * 3 * 4**4)) ** 0.5),
        ("POW*", [1, 2, 1], [1, 0.75, 3, 4], 5**4 / (2**2 * 3) / 4),
        ("POW*", [7], [3, 4], 5),
        ("POW", [1, 2], [3], 0),
    ],
)
def test_exponential_and_power_cones_and_their_duals(
    write, tmp_path, name, weights, others, least, side
):
    program = sf.read(write(least_head(name, weights, others, side), "model.cbf"))
    assert sf.solve(program).objective == pytest.approx(least, rel=1e-4, abs=1e-5)
    assert_same(again(program, tmp_path), program)


def random_program(columns, rows):
    random = np.random.default_rng(0)
    height, width = (sum(cone.size for cone in side) for side in (rows, columns))
    A, b = random.normal(size=(height, width)), random.normal(size=height)
    return sf.ConeProgram(random.normal(size=width), A, b, columns, row_cones=rows, offset=0.1)


@pytest.mark.parametrize("matrices", ["cones", "row_cones"])
def test_every_bit_comes_back(tmp_path, matrices):
    scalars = [FreeCone(1), RotatedCone(3), NonnegativeCone(2), SecondOrderCone(4), ZeroCone(1)]
    scalars += [PowerCone(0.1), ExponentialCone(), PowerCone(1 / 3), PowerCone(0.1)]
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


@pytest.mark.parametrize(
    "name",
    ["socp/sambal", "socp/chainsing_1000_1", "socp/nql30", "exp/gp_dave_1", "exp/HMCR-n20-m400"],
)
def test_cblib(tmp_path, name):
    known = data.reference(f"cblib-{name}.cbf.gz")
    program = sf.read(known.path)
    assert sf.solve(program).objective == pytest.approx(known.objective, rel=1e-4)
    found = again(program, tmp_path)
    assert (found.A != program.A).nnz == 0
    assert_array_equal(found.b, program.b)
