import gzip

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import sigflow as sf
from tests.support.programs import assert_same, dense

INF = np.inf
CLEAN = """\
Maximize
 profit: 3 x - 2.5 y + café + 7
Subject To
 most: x + 2 y <= 40
 least: - x + 0.1 café >= -5
 just: y - café = 1
Bounds
 x <= 4
 -1 <= y <= 8
 café free
End
"""
EXPECTED = sf.LinearProgram(
    [3, -2.5, 1],
    [[1, 2, 0], [-1, 0, 0.1], [0, 1, -1]],
    row_lower=[-INF, -5, 1],
    row_upper=[40, INF, 1],
    lower=[0, -1, -INF],
    upper=[4, 8, INF],
    offset=7,
    maximize=True,
)


def with_section(section):
    return CLEAN.replace("End", f"{section}\nEnd")


def with_row(row):
    return CLEAN.replace("Bounds", f" {row}\nBounds")


def with_objective(objective):
    return CLEAN.replace("3 x - 2.5 y + café + 7", objective)


SPELLINGS = {
    "clean": CLEAN,
    **{word: CLEAN.replace("Maximize", word) for word in ("max", "MAXIMUM", "Maximise", "Max:")},
    **{
        word: CLEAN.replace("Subject To", word)
        for word in ("st", "S.T.", "st.", "such that", "subject  to:")
    },
    "bound": CLEAN.replace("Bounds", "BOUND").replace("free", "Free"),
    "statements beside keywords": CLEAN.replace("ze\n", "ze")
    .replace("To\n", "To")
    .replace("ds\n", "ds"),
    "no spaces": CLEAN.replace(" ", "").replace("éfree", "é free"),
    "a token on each line": CLEAN.replace(" ", "\n").replace("t\nTo", "t To"),
    "tabs": CLEAN.replace(" ", "\t"),
    "comments": "\\ a: <= 3\n\\* over\ntwo lines *\\\n" + CLEAN.replace("40", "40 \\ End"),
    "unnamed": CLEAN.replace("profit:", "").replace("least:", "").replace("just:", ""),
    "odd labels": CLEAN.replace("most:", "1 :").replace("least", "a-b").replace("just", "profit"),
    "=< and =>": CLEAN.replace("<=", "=<").replace(">=", "=>").replace(" = ", " == "),
    "< and >": CLEAN.replace("<=", "<").replace(">=", ">"),
    "typeset signs": CLEAN.replace("<=", "≤").replace(">=", "≥").replace("-", "−"),
    "exponents": CLEAN.replace("3 x", "3e0x").replace("2.5 ", "25E-1").replace("40", ".4e+2"),
    "stars and signs": with_objective("+ 3 * x + -2.5*y - - café + 7"),
    "repeated terms": with_objective("4 + x - 2.5 y + 2 x + café + 3"),
    "a constant on the left": CLEAN.replace("2 y <= 40", "2 y - 10 <= 30"),
    "the side first": CLEAN.replace("x + 2 y <= 40", "40 >= x + 2 y"),
    "two rows on a line": CLEAN.replace("40\n", "40"),
    "bounds reversed": CLEAN.replace("-1 <= y <= 8", "8 >= y >= -1").replace(
        "x <= 4\n", "4 >= x\n"
    ),
    "bounds apart": CLEAN.replace("-1 <= y <= 8", "y <= 9\n y >= - 1\n y <= 8"),
    "infinity": CLEAN.replace("café free", "-INF <= café <= +Infinity"),
    "1e30": CLEAN.replace("café free", "-1e30 <= café <= 1e999"),
    "empty sections": with_section("bin\ngen\nsemi\nSOS"),
    "notes after the end": CLEAN + "written on Monday",
    "windows": ("\ufeff" + CLEAN.rstrip()).replace("\n", "\r\n"),
    "utf-16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["model.lp", "model"])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_each_spelling_gives_the_same_program(write, spelling, name):
    lp = sf.read(write(SPELLINGS[spelling], name))
    assert_same(lp, EXPECTED)
    assert lp.column_names == ("x", "y", "café")


@pytest.mark.parametrize(
    "name",
    [
        *("e2", "E", "e", "free", "end", "max", "st", "bin", "bounds", "gen", "nan", "info"),
        *("x.1", "x[1,-2]", "a[1][b]/2", "(a,b)", "~r_1", "x1e"),
    ],
)
def test_names_that_look_like_something_else(write, name):
    text = CLEAN.replace("café", name).replace(f"just: y - {name}", f"{name} - y")
    lp = sf.read(write(text.replace("= 1\n", "= -1\n").replace("+ 7", "+7"), "model.lp"))
    assert (lp.column_names, lp.row_names) == (("x", "y", name), ("most", "least", "c3"))
    assert_array_equal(dense(lp.A), [[1, 2, 0], [-1, 0, 0.1], [0, -1, 1]])
    assert (lp.c[2], lp.offset, lp.lower[2]) == (1, 7, -INF)


@pytest.mark.parametrize(
    ("row", "sides"),
    [
        ("-0.1 <= x + y <= 0.95", (-0.1, 0.95)),
        ("3 >= x + y + 1 >= 2", (1, 2)),
        ("-inf <= x + y <= 2", (-INF, 2)),
        ("x + y >= -infinity", (-INF, INF)),
        ("empty: <= +0", (-INF, 0)),
    ],
)
def test_the_sides_of_a_row(write, row, sides):
    lp = sf.read(write(with_row(row), "model.lp"))
    assert (lp.row_lower[3], lp.row_upper[3]) == sides


@pytest.mark.parametrize(
    "terms",
    [
        "3 x + [ -4 x ^ 2 + 2 x * y - 2 y^2 ] / 2 + 7",
        "7 - [4x*x - x*y - y*x + 2 y * y]/2 + 3x",
        "[ -2 x ^2 + x * y ] - [ 4 y ^ 2 ] / 4 + 3 x + 7",
    ],
)
def test_quadratic_objectives(write, terms):
    qp = sf.read(write(with_objective(terms), "model.lp"))
    assert_array_equal(dense(qp.P), [[-4, 1, 0], [1, -2, 0], [0, 0, 0]])
    assert (qp.c.tolist(), qp.offset) == ([3, 0, 0], 7)


def test_numbers_are_rounded_as_python_rounds_them(write):
    random = np.random.default_rng(0)
    numbers = random.random(20_000) * 10.0 ** random.integers(-30, 30, 20_000)
    words = [
        f"{number:.{place % 20}{'ef'[place % 7 == 0]}}" for place, number in enumerate(numbers)
    ]
    words += ["9007199254740993", "9007199254740991", "1e23", "1e22", "1.", "0" * 400 + "1e-0022"]
    terms = "".join(f"+{word} x{place}\n" for place, word in enumerate(words))
    assert sf.read(write(f"min {terms}end", "model.lp")).c.tolist() == list(map(float, words))


@pytest.mark.parametrize(
    ("lists", "upper"),
    [("Binaries\ngen\ny", [1, 1]), ("bin\n gen\ngen\n y", [1, INF]), ("bin\ngen\n y", [INF, INF])],
)
def test_an_integer_column_named_like_a_keyword(write, lists, upper):
    lp = sf.read(write(f"min gen + y\n{lists}\nend", "model.lp"), relax=True)
    assert lp.upper.tolist() == upper


def test_relaxed_integers(write):
    lp = sf.read(write(with_section("Generals\n x n\nBinaries\n y\n b"), "model.lp"), relax=True)
    assert lp.column_names == ("x", "y", "café", "n", "b")
    assert (lp.lower.tolist(), lp.upper.tolist()) == ([0, 0, -INF, 0, 0], [4, 1, INF, INF, 1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("x <= 4\n", "x <= -4\n"), "its lower bound is still 0"),
        (CLEAN.replace("x <= 4\n", "X <= 4\n"), "line 8: column 'X' has a bound, but is in no row"),
        (CLEAN.replace("Bounds", "Bounds:").replace("café free", ""), "leave out the colon"),
    ],
)
def test_likely_slips_are_read_as_written_with_a_warning(write, text, message):
    with pytest.warns(UserWarning, match=message):
        assert sf.read(write(text, "model.lp")).lower[0] == 0


def test_a_program_with_nothing_in_it(write):
    assert sf.read(write("min\n obj: \nst\nbounds\nend\n", "model.lp")).shape == (0, 0)


def test_mps_under_the_name_lp(write):
    assert sf.read(write("ROWS\n N c\nCOLUMNS\n x c 1\nENDATA", "model.lp")).shape == (0, 1)


REFUSALS = [
    (with_section("General\n x"), "line 12: integer variables .* relax=True"),
    (with_section("bin x"), "line 11: integer variables"),
    (with_section("Semi-Continuous\n x"), "line 11: semi-continuous"),
    (with_section("SOS\n s1: S1:: x:1 y:2"), "line 11: special ordered sets"),
    (with_section("Lazy Constraints\n x <= 1"), "line 11: lazy constraints"),
    (with_row("q: x + [ x ^ 2 ] <= 1"), "line 7: quadratic constraints"),
    (with_row("x * y <= 1"), "line 7: quadratic constraints"),
    (with_row("i: x = 1 -> y <= 2"), "line 7: indicator constraints"),
    (with_row("most: x <= 1"), "line 7: there is a second row named 'most'"),
    (with_row("x <= y"), "line 7: a row's right side must be a number, not 'y'"),
    (with_row("x <= 2 y\n - x <= 1"), "line 7: .* one number, but 'y' follows"),
    (with_row("x <= 2 + y"), "line 7: expected a term|line 7: a row"),
    (with_row("x + y"), "line 7: a row needs <=, >= or = and a number after 'y'"),
    (with_row("x y <= 1"), "line 7: expected a term .* found 'y'"),
    (with_row("x + <= 1"), "line 7: expected a term .* found '<'"),
    (with_row("x <> 1"), "line 7: a row's right side must be a number"),
    (with_row("1 <= x >= 0"), "line 7: a range needs"),
    (with_row("2 (x + y) <= 1"), r"line 7: '\(x' is neither a number nor a name"),
    (with_row("1,5x <= 1"), "line 7: ',5x' is neither"),
    (with_row("1.2.3 x <= 1"), "line 7: '1.2.3' is neither a number"),
    (with_row("1e999 x <= 1"), "line 7: the coefficient of 'x' is too large"),
    (with_row("x <= nan"), "line 7: .* must be a number, not 'nan'"),
    (with_row(": x <= 1"), "line 7: a colon must follow the name of a row"),
    (with_section(" x"), "line 11: expected a bound"),
    (with_section(" x fre"), "line 11: expected a bound .* 'fre'"),
    (with_section(" x + y <= 1"), "line 11: expected a bound"),
    (with_objective("+2 1 +3 2"), "line 2: .* a name cannot start with a digit"),
    (with_objective("x y"), "line 2: expected a term .* 'y'"),
    (with_objective("[ x ^ 3 ] / 2"), "line 2: a power must be 2, not '3'"),
    (with_objective("[ x + y ] / 2"), "line 2: expected a term such as"),
    (with_objective("[ - x ^ 2 ] / 0"), "line 2: cannot divide by '0'"),
    (with_objective("[ x ^ 2 ] / 2"), "negative semidefinite"),
    (CLEAN + CLEAN, "line 12: there is a second 'Maximize'"),
    (CLEAN.replace("End", ""), "cut short"),
    ("/* a model */\nmax: 3x + 2y;\nc1: x + y <= 4;\n", "lp_solve"),
    ("max: 3x + 2y;\n\nc1: x + y <= 4;\nint x;", "lp_solve"),
    ("\nSubject To\n x <= 1\nEnd", "line 2: an LP file starts with Minimize or Maximize"),
    ("\\ nothing\n", "empty"),
]


@pytest.mark.parametrize(("content", "cause"), REFUSALS, ids=[cause for _, cause in REFUSALS])
def test_refusals_name_the_file_and_the_cause(write, content, cause):
    with pytest.raises(sf.InputError, match=rf"model\.lp.*({cause})"):
        sf.read(write(content, "model.lp"))


def test_no_truncation_is_read_as_a_model(write):
    for length in range(CLEAN.index("End") + 3):
        with pytest.raises(sf.InputError):
            sf.read(write(CLEAN[:length], "model.lp"))


def test_a_fault_far_into_a_long_file_has_its_line(write):
    rows = [f" r{row}: x{row} + 2e-1 y\n  <= {row}" for row in range(30_000)]
    lp = sf.read(write(with_row("\n".join(rows)), "model.lp"))
    assert_array_equal(lp.row_upper[3:], np.arange(30_000))
    assert lp.row_names[-1] == "r29999"
    with pytest.raises(sf.InputError, match="max_dimension"):
        sf.read(write(with_row("\n".join(rows)), "model.lp"), max_dimension=30_000)
    rows[25_000] = " x + + <= 1"
    with pytest.raises(sf.InputError, match="line 50007: "):
        sf.read(write(with_row("\n".join(rows)), "model.lp"))
