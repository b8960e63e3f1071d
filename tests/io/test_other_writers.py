"""Files as PuLP, Pyomo, GLPK and HiGHS write them."""

import numpy as np
import pulp
import pyomo.environ as pyomo
import pytest
import swiglpk as glpk
from numpy.testing import assert_array_equal

import sigflow as sf
from tests.support import data
from tests.support.programs import assert_same, dense, highs_with, read_by_highs

INF = np.inf
each_format = pytest.mark.parametrize("suffix", ["mps", "lp"])


def by_name(problem, field):
    return dict(zip(problem.column_names, getattr(problem, field).tolist(), strict=True))


@each_format
def test_pulp(tmp_path, suffix, recwarn):
    model, path = pulp.LpProblem("plan", pulp.LpMaximize), tmp_path / f"model.{suffix}"
    x, free = model.add_variable("x", 0, 4), model.add_variable("free")
    e2, whole = model.add_variable("e2", None, 3), model.add_variable("w", 0, None, "Integer")
    model += 3 * x + free + 2 * e2 + whole
    model += x + free <= 6, "most"
    model += x - free >= -2
    model += e2 + whole == 5.5
    (model.writeMPS if suffix == "mps" else model.writeLP)(str(path))
    with pytest.raises(sf.InputError, match="integer variables"):
        sf.read(path)
    lp = sf.read(path, relax=True)
    assert any("*SENSE" in str(each.message) for each in recwarn) == (suffix == "mps")
    assert by_name(lp, "lower") == {"x": 0, "free": -INF, "e2": -INF, "w": 0}
    assert sf.solve(lp).objective == pytest.approx(12 + 2 + 6 + 2.5)


@pytest.mark.filterwarnings("error")
@each_format
def test_pyomo_with_columns_that_have_no_linear_term(tmp_path, suffix):
    model, path = pyomo.ConcreteModel(), tmp_path / f"model.{suffix}"
    x = model.x = pyomo.Var([1, 2, 3], bounds=(-1, 5))
    y = model.y = pyomo.Var(domain=pyomo.NonNegativeReals)
    model.cost = pyomo.Objective(expr=x[1] ** 2 + x[1] * x[2] + 2 * x[2] ** 2 + y**2 + x[3] + 4)
    model.band = pyomo.Constraint(expr=(1, x[1] + x[3], 3))
    model.write(str(path), io_options={"symbolic_solver_labels": True})
    qp = sf.read(path)
    order = [qp.column_names.index(name) for name in ("x(1)", "x(2)", "y")]
    assert_array_equal(dense(qp.P)[np.ix_(order, order)], [[2, 1, 0], [1, 4, 0], [0, 0, 2]])
    assert (qp.lower[order].tolist(), qp.upper[order].tolist()) == ([-1, -1, 0], [5, 5, INF])
    assert sf.solve(qp).objective == pytest.approx(5 - 2 / 7, abs=1e-5)


@pytest.mark.parametrize("form", ["free", "fixed", "lp"])
def test_glpk_with_an_empty_column_a_range_and_a_constant(tmp_path, form):
    model, path = glpk.glp_create_prob(), str(tmp_path / "model")
    glpk.glp_add_rows(model, 1)
    glpk.glp_add_cols(model, 2)
    glpk.glp_set_row_bnds(model, 1, glpk.GLP_DB, 1, 3)
    glpk.glp_set_col_bnds(model, 1, glpk.GLP_FR, 0, 0)
    glpk.glp_set_col_name(model, 2, "idle")
    glpk.glp_set_obj_coef(model, 0, 5)
    glpk.glp_set_obj_coef(model, 1, -2)
    columns, values = glpk.intArray(2), glpk.doubleArray(2)
    columns[1], values[1] = 1, 0.5
    glpk.glp_set_mat_row(model, 1, 1, columns, values)
    if form == "lp":
        glpk.glp_write_lp(model, None, path)
    else:
        layout = glpk.GLP_MPS_FILE if form == "free" else glpk.GLP_MPS_DECK
        glpk.glp_write_mps(model, layout, None, path)
    glpk.glp_simplex(model, None)
    with pytest.warns(UserWarning, match="GLPK"):
        lp = sf.read(path)
    assert "idle" in lp.column_names
    assert sf.solve(lp, tol=1e-9).objective == pytest.approx(glpk.glp_get_obj_val(model))
    glpk.glp_delete_prob(model)


@each_format
def test_highs_with_a_quadratic_term_and_an_empty_row(tmp_path, suffix):
    qp = sf.QuadraticProgram(
        [[-2, 1], [1, -3]],
        [1, -1e-5],
        [[1, 2], [0, 0]],
        row_upper=[3, 0],
        upper=[INF, -1],
        offset=-4,
        maximize=True,
    )
    sf.write(qp, tmp_path / "ours.mps")
    highs_with(tmp_path / "ours.mps").writeModel(str(tmp_path / f"theirs.{suffix}"))
    assert_same(sf.read(tmp_path / f"theirs.{suffix}"), qp)


@pytest.mark.filterwarnings("ignore:.*has a bound, but is in no row")
@pytest.mark.parametrize("known", data.cases("netlib")[::4])
def test_lp_files_from_highs_are_read_as_it_reads_them(tmp_path, known):
    highs = highs_with(known.path)
    for column in range(highs.getNumCol()):  # it would write a name such as 1, and misread it
        highs.passColName(column, f"x{column}")
    for row in range(highs.getNumRow()):
        highs.passRowName(row, f"r{row}")
    highs.writeModel(str(tmp_path / "model.lp"))
    assert_same(sf.read(tmp_path / "model.lp"), read_by_highs(tmp_path / "model.lp"))
