import gzip

import numpy as np
import pytest

import sigflow as sf

# Minimise x₁ + 4 x₂ subject to [[x₁, 2], [2, x₂]] ⪰ 0, x₂ ≥ 2 and x₁ ≥ 0.
CLEAN = """\
2
2
2 -2
1 4
0 1 1 2 -2
0 2 1 1 2
1 1 1 1 1
1 2 2 2 1
2 1 2 2 1
2 2 1 1 1
"""
ENTRIES = CLEAN.split("1 4\n")[1]
SAME = {
    "comments": '"a title: 3 blocks\n* another\n' + CLEAN + '\n"the end',
    "words after counts": "2 = mDIM\n2 =nBLOCK\n2 -2 block sizes\n1 4 costs\n" + ENTRIES,
    "a count in the remark": "2 (2 variables)\n2 (2 blocks)\n2 -2\n1 4\n" + ENTRIES,
    "braces and commas": "2\n2\n(2, -2)\n{+1.0,+4.0e0}\n" + ENTRIES.replace(" ", ",\t"),
    "lists over lines": "2\n2\n2\n-2\n{\n1,\n4\n}\n" + ENTRIES,
    "lower triangle": CLEAN.replace("0 1 1 2", "0 1 2 1"),
    "both triangles": CLEAN + "0 1 2 1 -2\n",
    "fortran exponents": CLEAN.replace("1 4", "0.1D+1 4d0"),
    "windows": "\ufeff" + CLEAN.replace("\n", "\r\n").rstrip(),
}
REFUSED = {
    "0\n": "line 1: the number of variables must be a whole number above 0",
    "2\n2\n2\n": "ends before block sizes",
    "2\n2\n2 0\n": "line 3: a block has size 0",
    "2\n2\n2 2.5\n": "line 3: block sizes must be whole",
    "2\n2\n2 -2\n1 4\n": "ends before the first entry",
    CLEAN.replace("1 4", "1 four"): "line 4: expected costs, but found 'four'",
    CLEAN.replace("1 4", "1"): "line 5: expected costs, 2 in all, but the line holds more",
    CLEAN + "3 1 1 1 1": "line 11: there is no matrix '3'",
    CLEAN + "1 0 1 1 1": "line 11: there is no block '0'",
    CLEAN + "1 1 3 1 1": "line 11: row '3' is outside its block",
    CLEAN + "1 2 1 2 1": "line 11: the entry is off a diagonal block's diagonal",
    CLEAN + "1 1 1.5 2 1": "line 11: '1.5' is not a whole number",
    CLEAN + "1 1 1 2 nan": "line 11: 'nan' is not a number",
    CLEAN + "1 1 1 2": "line 11: an entry needs five numbers",
    CLEAN + "0 1 2 1 5": "line 11: line 5 gave this entry another value",
    CLEAN + "*INTEGER\n*1\n": "line 11: integer variables",
    "99999999999\n1\n": "beyond the limit of 10,000,000; raise max_dimension",
    "1\n1\n100000\n1\n": "entries in the blocks is 5,000,050,000, beyond the limit",
    "1\n1\n1e300\n1\n": "beyond the limit",
}


@pytest.fixture
def read(tmp_path):
    def read(contents, name="small.dat-s", **options):
        path = tmp_path / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return sf.read(path, **options)

    return read


def assert_is_the_clean_problem(problem):
    assert list(map(repr, problem.row_cones)) == ["SemidefiniteCone(2)", "NonnegativeCone(2)"]
    np.testing.assert_array_equal(problem.c, [1, 4])
    np.testing.assert_array_equal(problem.A.toarray(), [[1, 0], [0, 0], [0, 1], [0, 1], [1, 0]])
    np.testing.assert_allclose(problem.b, [0, -2 * np.sqrt(2), 0, 2, 0])


def test_the_answer_is_that_of_sdpas_primal(read):
    result = sf.solve(read(CLEAN))
    assert result.objective == pytest.approx(10, abs=1e-4)
    np.testing.assert_allclose(result.x, [2, 2], atol=1e-4)


@pytest.mark.parametrize("style", SAME)
@pytest.mark.parametrize("name", ["small.dat-s", "small.txt"])
def test_other_ways_to_write_it(read, style, name):
    assert_is_the_clean_problem(read(SAME[style], name))


def test_compressed_and_wide_text(read):
    assert_is_the_clean_problem(read(gzip.compress(CLEAN.encode("utf-16")), "small.dat-s.gz"))


def test_integer_variables_may_be_relaxed(read):
    assert_is_the_clean_problem(read(CLEAN + "*INTEGER\n*1\n", relax=True))


@pytest.mark.parametrize("text", REFUSED, ids=REFUSED.values())
def test_a_fault_is_named(read, text):
    with pytest.raises(sf.InputError) as refusal:
        read(text)
    assert REFUSED[text] in str(refusal.value)


def test_damage_gives_a_problem_or_a_refusal_and_nothing_else(read):
    rng, outcomes = np.random.default_rng(0), set()
    words = ["", "\n", "-", "0", "-1", "9", "1e9", "1e308", "-1e999", "x", "{", '"', "=", ".", "é"]
    for _ in range(400):
        pieces = list(CLEAN)
        for place in rng.integers(len(pieces), size=rng.integers(1, 4)):
            pieces[place] = rng.choice(words)
        try:
            outcomes.add(type(read("".join(pieces))))
        except sf.InputError:
            outcomes.add(sf.InputError)
    assert outcomes == {sf.ConeProgram, sf.InputError}
