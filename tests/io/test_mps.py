import bz2
import gzip
import lzma
import re

import highspy
import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import sigflow as sf

INF = np.inf
CLEAN = """\
NAME          SMALL
ROWS
 N  cost
 L  most
 G  least
 E  café
COLUMNS
    x         cost               1.0   most               2.0
    x         café               100
    y         cost              -3.0   least              4.0
RHS
    sides     most               5.0   least              6.0
    sides     café               7.0
BOUNDS
 UP limits    y                  8.0
ENDATA
"""
FIELDS = ("c", "row_lower", "row_upper", "lower", "upper", "offset", "maximize")


def assert_is_clean(lp):
    assert_array_equal(lp.A.toarray(), [[2, 0], [0, 4], [100, 0]])
    expected = [1, -3], [-INF, 6, 7], [5, INF, 7], [0, 0], [INF, 8], 0, False
    for name, value in zip(FIELDS, expected, strict=True):
        assert_array_equal(getattr(lp, name), value, name)


def with_section(section, before="ENDATA"):
    return CLEAN.replace(before, f"{section}\n{before}", 1)


def with_bounds(*lines):
    return CLEAN.replace(" UP limits    y                  8.0", "\n".join(lines))


def with_markers(text):
    return text.replace("    y         cost", " m 'MARKER' 'INTORG'\n y cost").replace(
        "RHS", " m 'MARKER' 'INTEND'\n z cost 1\nRHS"
    )


SPELLINGS = {
    "clean": CLEAN,
    "free": re.sub(" +", " ", CLEAN),
    "tabs": re.sub(" +", "\t", CLEAN),
    "no indent": re.sub("(?m)^ +", "", CLEAN),
    "all indented": re.sub("(?m)^", "  ", CLEAN),
    "comments": CLEAN.replace("\n", "\n* ROWS\n\n  \n"),
    "no name": CLEAN.partition("\n")[2],
    "long name": CLEAN.replace("SMALL", "small model"),
    "no set names": CLEAN.replace("sides", "").replace("limits", ""),
    "set called RHS": re.sub("(?m)^ +", "", CLEAN).replace("sides", "RHS"),
    "set called NAME": CLEAN.replace("sides", "NAME "),
    "fortran": CLEAN.replace("100", "1D+2").replace("8.0", ".8d1"),
    "lower case": CLEAN.lower(),
    "no last newline": CLEAN.rstrip(),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "dos ending": CLEAN + "\x1a",
    "notes after": CLEAN + "written by hand\n",
    "hard spaces": CLEAN.replace(" ", "\xa0"),
    "card numbers": "".join(
        f"{line:72}{'00000010' * (line[0] == ' ')}\n" for line in CLEAN.splitlines()
    ),
    "remarks": CLEAN.replace(" 100", " 100   $ a remark").replace("L  most", "L  most      $ why"),
    "blank column name": CLEAN.replace("x         café", "          café"),
    "column in two parts": CLEAN.replace("    x         café               100\n", "").replace(
        "RHS", " x café 100\nRHS"
    ),
    "infinite bounds": with_bounds(" UP b y 8", " UP b x 1e30", " PL b x", " UP b x Infinity"),
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    **{kind.__name__: kind.compress(CLEAN.encode()) for kind in (gzip, bz2, lzma)},
}


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("name", ["model.mps", "MODEL"])
def test_every_spelling_gives_the_clean_model(write, spelling, name):
    lp = sf.read(write(SPELLINGS[spelling], name))
    assert_is_clean(lp)
    assert (lp.column_names, lp.row_names) == (("x", "y"), ("most", "least", "café"))


@pytest.mark.parametrize(
    "names", [("x 1", "a b c", "r 2"), ("$x ", "$most", "*s*"), ("*x ", "m$*st", "$  ")]
)
def test_odd_names(write, names):
    column, row, sides = names
    text = CLEAN.replace("x  ", column).replace("most ", row).replace("most\n", f"{row}\n")
    lp = sf.read(write(text.replace("sides", f"{sides:5}")))
    assert_is_clean(lp)
    assert (lp.column_names[0], lp.row_names[0]) == (column.strip(), row)


@pytest.mark.parametrize("word", ["MAX", "MAXIMIZE", "MIN", "MINIMIZE", "max"])
@pytest.mark.parametrize("gap", [" ", "\n    ", "\n"])
def test_objective_sense(write, word, gap):
    lp = sf.read(write(with_section(f"OBJSENSE{gap}{word}", before="ROWS")))
    assert lp.maximize == word.upper().startswith("MAX")
    assert_array_equal(lp.c, [1, -3])


def test_right_side_of_the_objective_is_its_negated_constant(write):
    assert sf.read(write(with_section(" sides cost 2.5", before="BOUNDS"))).offset == -2.5


@pytest.mark.parametrize(
    ("size", "lower", "upper"),
    [
        (2, [3, 6, 7], [5, 8, 9]),
        (-2, [3, 6, 5], [5, 8, 7]),
        (0, [5, 6, 7], [5, 6, 7]),
        (1e30, [-INF, 6, 7], [5, INF, INF]),
    ],
)
def test_ranges(write, size, lower, upper):
    lp = sf.read(write(with_section(f"RANGES\n r most {size} least {size}\n r café {size}")))
    assert_array_equal([lp.row_lower, lp.row_upper], [lower, upper])


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (["LO b y -1"], (-1, INF)),
        (["FX b y 2"], (2, 2)),
        (["FR b y"], (-INF, INF)),
        (["FR y"], (-INF, INF)),
        (["FR y 0"], (-INF, INF)),
        (["FR b y 0"], (-INF, INF)),
        (["MI b y"], (-INF, INF)),
        (["UP b y 2", "MI b y"], (-INF, 2)),
        (["UP b y 0"], (0, 0)),
        (["UP b y -2", "LO b y 0"], (0, -2)),
        (["LO b y -5", "UP b y -2"], (-5, -2)),
        (["UP b y 1", "UP b y 3"], (0, 3)),
        (["BV b y"], (0, 1)),
        (["LI b y 2", "UI b y 9"], (2, 9)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bounds(write, lines, expected):
    lp = sf.read(write(with_bounds(*lines)), relax=True)
    assert (lp.lower[1], lp.upper[1]) == expected


def test_negative_upper_bound_frees_the_lower_with_a_warning(write):
    with pytest.warns(UserWarning, match=r"line 15: column 'y' has a negative upper bound"):
        lp = sf.read(write(with_bounds(" UP b y -2")))
    assert (lp.lower[1], lp.upper[1]) == (-INF, -2)


def test_several_sets_are_merged_with_a_warning_and_the_earlier_value_counts(write):
    text = with_section(" other most 99", before="BOUNDS").replace("sides     café", "other café")
    with pytest.warns(
        UserWarning, match=r"line 13: RHS has more than one set, 'sides' and 'other'"
    ):
        assert_is_clean(sf.read(write(text)))
    with pytest.warns(UserWarning, match="BOUNDS has more than one set"):
        assert sf.read(write(with_section(" UP other y 9\n UP other x 3"))).upper.tolist() == [3, 8]


def test_further_objective_rows_constrain_nothing(write):
    text = CLEAN.replace(" G  least", " N  spare\n G  least").replace(" 100", " 100 spare 9")
    text = text.replace("7.0", "7.0 spare 1")
    assert_is_clean(sf.read(write(text)))
    chosen = sf.read(write(text.replace("ROWS", "OBJNAME spare\nROWS")))
    assert (chosen.c.tolist(), chosen.offset) == ([9, 0], -1)


@pytest.mark.parametrize(
    ("bound", "expected"), [("", (0, 1)), (" UP b y 8", (0, 8)), (" LO b y 2", (2, INF))]
)
def test_relaxed_integer_markers(write, bound, expected):
    lp = sf.read(write(with_markers(with_bounds(bound))), relax=True)
    assert (lp.lower[1], lp.upper[1]) == expected
    assert lp.upper[0] == lp.upper[2] == INF


@pytest.mark.parametrize(
    "section",
    [
        "QUADOBJ\n x x 4\n x y 1\n y y 2",
        "QUADOBJ\n x x 4\n y x 1 y 2",
        "QMATRIX\n x x 4\n x y 1\n y x 1\n y y 2",
        "QSECTION cost\n x x 4\n x y 1\n y y 2",
        "ENDATA\nNAME SMALL\nQUADOBJ\n x x 4\n x y 1\n y y 2",
    ],
)
def test_quadratic_sections_give_the_same_program(write, section):
    qp = sf.read(write(with_section(section), "model.qps"))
    assert isinstance(qp, sf.QuadraticProgram)
    assert_is_clean(qp)
    assert_array_equal(qp.P.toarray(), [[4, 1], [1, 2]])


@pytest.mark.parametrize("last", ["cost", "most", "2.0", "100", "6.0", "7.0", "8.0"])
def test_a_dollar_starts_a_remark_in_free_format(write, last):
    text = re.sub(" +", " ", CLEAN).replace("least", "$least")
    assert_is_clean(sf.read(write(text.replace(f"{last}\n", f"{last} $ empty column\n"))))


def test_a_sense_in_a_comment_is_announced_and_yields_to_objsense(write):
    with pytest.warns(UserWarning, match="line 1: the objective is maximised"):
        assert sf.read(write("*SENSE:Maximize\n" + CLEAN)).maximize
    assert_is_clean(sf.read(write("*SENSE:Minimize\n" + CLEAN)))
    assert_is_clean(sf.read(write("*SENSE:Maximize\n" + with_section("OBJSENSE MIN", "ROWS"))))


def test_a_column_may_first_be_named_in_bounds_or_quadobj(write):
    qp = sf.read(write(with_section(" UP limits z 2\nQUADOBJ\n z z 3\n w w 4")))
    assert qp.column_names == ("x", "y", "z", "w")
    assert (qp.P.diagonal().tolist(), qp.upper[2]) == ([0, 0, 3, 4], 2)
    with pytest.warns(UserWarning, match="line 15: column 'z' has a bound, but is in no row"):
        assert sf.read(write(with_bounds(" UP b z 1"))).shape == (3, 3)


REFUSALS = [
    (with_markers(CLEAN), "line 10: integer variables .* relax=True"),
    *((with_bounds(f" {kind} b y 1"), "line 15: integer") for kind in ("BV", "LI", "UI")),
    (with_bounds(" SC b y 1"), "line 15: semi-continuous"),
    (with_bounds(" XX b y 1"), "line 15: 'XX' is not a kind of bound"),
    (with_bounds(" UP y"), "line 15: .* needs a column and a value"),
    (with_bounds(" UP b y"), "line 15: 'y' is not a number"),
    (with_section("SOS\n S1 SOS one 1"), "line 16: special ordered sets"),
    (with_section("QCMATRIX most\n x x 1"), "line 16: quadratic constraints"),
    (with_section("QSECTION most\n x x 1"), "line 16: quadratic constraints"),
    (with_section("WISHES"), "line 16: 'WISHES' is neither a known section"),
    (with_section("QUADOBJ\n x y 1\n y x 1"), "line 18: there is a second value"),
    (with_section("QMATRIX\n x x 4\n x y 1\n y y 2"), "P is triangular"),
    (with_section("QUADOBJ\n x x -4"), "P is indefinite"),
    (with_section("OBJSENSE\n UP", before="ROWS"), "line 3: OBJSENSE takes"),
    (with_section("OBJSENSE", before="ROWS"), "line 3: OBJSENSE is not followed"),
    (with_section("OBJNAME most", before="ROWS"), "not an N row"),
    (with_section(" L most", before="COLUMNS"), "line 7: there is a second row named 'most'"),
    (with_section(" x most 3", before="RHS"), "line 11: .* second value for 'x' and 'most'"),
    (with_section(" sides most 3", before="BOUNDS"), "line 14: .* second value for 'most'"),
    (CLEAN.replace(" L ", " X "), "line 4: 'X' is not a kind of row"),
    (CLEAN.replace("least              4", "lest               4"), "line 10: row 'lest'"),
    (CLEAN.replace("x  ", "x 1").replace("-3.0", "-3,0"), "line 10: '-3,0' is not a number"),
    *(
        (CLEAN.replace("100", word), "line 9: .* not a (finite )?number")
        for word in ("1,5", "1_0", "nan", "inf", "1e999", "1.2.3", "−1", "0x10")
    ),
    (CLEAN.replace("100", ""), "line 9: .* has 2 words"),
    (CLEAN.replace("ENDATA", ""), "cut short"),
    (CLEAN + CLEAN, "line 18: there is a second ROWS"),
    (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
    ("NAME\nENDATA\n", "no ROWS section"),
    ("", "empty"),
    ("* nothing\n", "empty"),
    ("Minimize\n obj: x + y\nEnd\n", "line 1: expected an MPS section .* 'Minimize'"),
    (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_file_and_the_cause(write, content, cause):
    with pytest.raises(sf.InputError, match=rf"model\.mps.*{cause}"):
        sf.read(write(content))


def test_no_truncation_is_read_as_a_model(write):
    for length in range(CLEAN.index("ENDATA") + 6):
        with pytest.raises(sf.InputError):
            sf.read(write(CLEAN[:length]))


def test_paths_that_are_no_file(tmp_path):
    for path in (tmp_path, tmp_path / "absent.mps", "a\0b", 3, None):
        with pytest.raises(sf.InputError):
            sf.read(path)


def test_a_long_file_written_by_highs(tmp_path):
    random = np.random.default_rng(0)
    A = scipy.sparse.random_array((2000, 4000), density=0.005, format="csc", random_state=random)
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = A.shape
    lp.col_cost_, lp.offset_, lp.sense_ = random.normal(size=4000), 2.0, highspy.ObjSense.kMaximize
    lp.col_lower_, lp.row_lower_ = (random.choice([-INF, -1, 0, 1], size) for size in (4000, 2000))
    lp.col_upper_, lp.row_upper_ = random.choice([1, 2, INF], 4000), random.choice([1.0, 2], 2000)
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = A.indptr, A.indices, A.data
    highs, path = highspy.Highs(), tmp_path / "long.mps"
    highs.silent()
    highs.passModel(lp)
    highs.writeModel(str(path))
    ours = sf.read(path)
    assert abs(ours.A - A).max() < 1e-9
    theirs = lp.col_cost_, lp.row_lower_, lp.row_upper_, lp.col_lower_, lp.col_upper_, 2, True
    for name, value in zip(FIELDS, theirs, strict=True):
        assert_allclose(getattr(ours, name), value, rtol=1e-9, err_msg=name)
    lines = path.read_text().splitlines()
    lines[40_000] = " c1 r1 oops"
    path.write_text("\n".join(lines))
    with pytest.raises(sf.InputError, match="line 40001: 'oops'"):
        sf.read(path)
