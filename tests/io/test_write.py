import errno
import os

import numpy as np
import pytest
import scipy.sparse
import swiglpk as glpk

import sigflow as sf
from sigflow.nonlinearities import NonnegativeCone, SecondOrderCone, ZeroCone
from tests.support import data
from tests.support.programs import assert_same, highs_with, read_by_highs

INF = np.inf
each_format = pytest.mark.parametrize("suffix", ["mps", "lp"])


def awkward(seed, *, ranged=True, powers=12):
    """Every kind of row and bound, in numbers that need all their digits."""
    random = np.random.default_rng(seed)

    def numbers(*shape):
        return random.normal(size=shape) * 10.0 ** random.integers(-powers, powers + 1, shape)

    def sides(size, ranged):
        lower, upper = np.sort(numbers(2, size), axis=0)
        kind = random.integers(7 if ranged else 4, size=size)
        lower[kind == 4] = 0
        upper[kind == 0] = lower[kind == 0]
        lower[(kind == 1) | (kind == 3)], upper[(kind == 2) | (kind == 3)] = -INF, INF
        return lower, upper

    A = numbers(60, 30) * (random.random((60, 30)) < 0.08)
    bounds = (*sides(60, ranged), *sides(30, True))
    keywords = dict(zip(("row_lower", "row_upper", "lower", "upper"), bounds, strict=True))
    keywords |= {"offset": random.normal(), "maximize": seed % 4 > 1}
    c = numbers(30) * (random.random(30) < 0.7)
    if seed % 2:
        return sf.LinearProgram(c, A, **keywords)
    root = scipy.sparse.random_array((30, 30), density=0.1, random_state=random)
    return sf.QuadraticProgram(root @ root.T * (-1 if seed % 4 else 1), c, A, **keywords)


def again(problem, path):
    sf.write(problem, path)
    return sf.read(path)


@pytest.mark.filterwarnings("error")
@each_format
@pytest.mark.parametrize("seed", range(8))
def test_every_bit_comes_back(tmp_path, suffix, seed):
    problem = awkward(seed, powers=12 if seed < 4 else 0)
    found = again(problem, tmp_path / f"model.{suffix}")
    assert_same(found, problem)
    assert found.row_names == tuple(f"c{row + 1}" for row in range(60))


@each_format
def test_extreme_numbers_and_sides(tmp_path, suffix):
    lp = sf.LinearProgram(
        [5e-324, -0.0, 1.7e308],
        np.eye(5, 3) * 1e-300,
        row_lower=[2, -9e19, INF, -0.1, -INF],
        row_upper=[1, 9e19, INF, 0.95, -INF],
        lower=[0, INF, -INF],
        upper=[-1, INF, -INF],
    )
    found = again(lp, tmp_path / f"model.{suffix}")
    assert_same(found, lp)
    assert found.c.tobytes() == lp.c.tobytes()


@pytest.mark.parametrize("suffix", ["mps", "lp", "cbf"])
@pytest.mark.parametrize("shape", [(0, 0), (2, 0), (0, 2)])
def test_no_rows_or_no_columns(tmp_path, suffix, shape):
    lp = sf.LinearProgram(np.zeros(shape[1]), np.zeros(shape), row_upper=1, offset=2)
    found = again(lp, tmp_path / f"model.{suffix}")
    assert (found.shape, found.offset) == (shape, 2)


@each_format
@pytest.mark.parametrize("seed", range(4))
def test_highs_reads_every_bit(tmp_path, suffix, seed):
    problem = awkward(seed, ranged=False, powers=3)
    sf.write(problem, tmp_path / f"model.{suffix}")
    assert_same(read_by_highs(tmp_path / f"model.{suffix}"), problem)


@each_format
def test_highs_and_glpk_find_the_same_optimum_with_ranged_rows(tmp_path, suffix):
    random, path = np.random.default_rng(0), str(tmp_path / f"model.{suffix}")
    lower, upper = -random.random(40), random.random(40)
    lp = sf.LinearProgram(np.ones(9), random.normal(size=(40, 9)), row_lower=lower, row_upper=upper)
    sf.write(lp, path)
    highs, model = highs_with(path), glpk.glp_create_prob()
    highs.run()
    if suffix == "lp":
        assert glpk.glp_read_lp(model, None, path) == 0
    else:
        assert glpk.glp_read_mps(model, glpk.GLP_MPS_FILE, None, path) == 0
    glpk.glp_simplex(model, None)
    expected = pytest.approx(sf.solve(lp).objective, abs=1e-6)
    assert (highs.getObjectiveValue(), glpk.glp_get_obj_val(model)) == (expected, expected)
    glpk.glp_delete_prob(model)


@each_format
def test_names_that_do_not_suit_are_replaced_and_change_nothing(tmp_path, suffix):
    names = ["a b", "a_b", "a_b", "", "1st", "x+y", "free", "End", "RHS", "$x", "*", "obj", "e2"]
    names += ["a\nb", "'MARKER'", "é" * 300, "inf", "st", "x[1]", "a:b", "\\", "\ud800", "sides"]
    names += ["(", "NAME", "limits", "e2~upper", "int", ".5", "a\xa0b", "≤", "subject", "to"]
    size, path = len(names), tmp_path / f"model.{suffix}"
    steps = np.arange(1.0, size + 1)
    lp = sf.LinearProgram(
        steps, np.diag(steps), row_lower=steps, upper=steps, column_names=names, row_names=names
    )
    with pytest.warns(UserWarning, match="name 'a b' .* is written as 'a_b_1'"):
        found = again(lp, path)
    assert_same(found, lp)
    assert_same(read_by_highs(path), lp)
    assert found.column_names[1] == "a_b"
    assert found.column_names[11:13] == found.row_names[11:13] == ("obj", "e2")


@pytest.mark.parametrize(
    ("suffix", "start"), [("gz", b"\x1f\x8b"), ("BZ2", b"BZh"), ("xz", b"\xfd7zXZ")]
)
def test_compression(tmp_path, suffix, start):
    assert_same(again(awkward(1), tmp_path / f"model.lp.{suffix}"), awkward(1))
    assert (tmp_path / f"model.lp.{suffix}").read_bytes().startswith(start)


def test_a_cone_program_with_linear_cones_is_a_linear_program(tmp_path):
    row_cones = [ZeroCone(1), NonnegativeCone(1)]
    program = sf.ConeProgram([1, 2], np.eye(2), [3, 4], NonnegativeCone(2), row_cones=row_cones)
    expected = sf.LinearProgram([1, 2], np.eye(2), row_lower=[3, 4], row_upper=[3, INF], lower=0)
    assert_same(again(program, tmp_path / "model.mps"), expected)


@pytest.mark.parametrize(
    ("problem", "name", "cause"),
    [
        (awkward(1), "model.txt", "must end in .mps"),
        (awkward(0), "model.cbf", "quadratic objective"),
        (sf.ConeProgram([1, 0], None, None, SecondOrderCone(2)), "model.lp", "SecondOrderCone"),
        (sf.LinearProgram([1], lower=INF), "model.cbf", "lower bound of inf"),
        ("model.lp", "model.lp", "problem must be a LinearProgram"),
    ],
)
def test_refusals_leave_no_file(tmp_path, problem, name, cause):
    with pytest.raises(sf.InputError, match=cause):
        sf.write(problem, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_full_disk_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    sf.write(awkward(1), tmp_path / "model.mps.gz")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        sf.write(awkward(3), tmp_path / "model.mps.gz")
    (left,) = tmp_path.iterdir()
    assert_same(sf.read(left), awkward(1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@each_format
@pytest.mark.parametrize("known", data.cases("netlib", "maros-meszaros")[::6])
def test_public_files_come_back(tmp_path, suffix, known):
    problem = sf.read(known.path)
    assert_same(again(problem, tmp_path / f"model.{suffix}"), problem)
