import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.figure import Figure

import sigflow as sf
from sigflow.problems.base import Residuals
from sigflow.problems.result import Check


def result_with(*residuals):
    checks = tuple(Check(10 * k, 0.5 * k, 0.0, *each) for k, each in enumerate(residuals))
    empty = np.zeros(0)
    return sf.Result(
        sf.Status.OPTIMAL, empty, 0.0, empty, empty, Residuals(0, 0, 0), history=checks
    )


RESULT = result_with((1.0, 2.0, 3.0), (0.0, 1e-3, 1e-4))


def test_one_result_shows_each_residual():
    primal, dual, _ = sf.plots.history(RESULT).axes[0].lines
    assert primal.get_xydata().tolist() == [[0, 1.0], [10, 0.0]]
    assert dual.get_xydata().tolist() == [[0, 2.0], [10, 1e-3]]


def test_zeros_do_not_stretch_the_axis():
    ax = sf.plots.history(result_with((1, 0, 0), (0.1, 0, 0.5), (0, 0, 0.01))).axes[0]
    assert [line.get_label() for line in ax.lines] == ["primal", "dual = 0", "gap"]
    assert ax.lines[2].get_xdata().tolist() == [10, 20]
    assert 0.001 < ax.get_ylim()[0] < 0.01


def test_several_results_show_the_worst_of_each_on_given_axes():
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].add_subplot()
    assert sf.plots.history({"a": RESULT, "b": RESULT}, against="seconds", ax=ax) is figure
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[0, 3.0], [0.5, 1e-3]]] * 2


def test_labels_stay_text(tmp_path):
    figure = sf.plots.history({r"$\bad{$": RESULT, "_x\x1b": RESULT}, tmp_path / "plot.png")
    shown = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert shown == [r"$\bad{$", r"_x\x1b"]


@pytest.mark.filterwarnings("error", "ignore::DeprecationWarning")
@pytest.mark.parametrize("checks", [[], [(0, 0, 0)], [(1, 1, 1), (1e308, np.inf, np.nan)]])
def test_odd_histories_are_drawn(checks, tmp_path):
    sf.plots.history(result_with(*checks), tmp_path / "plot.svg")
    assert b"<svg" in (tmp_path / "plot.svg").read_bytes()


def test_a_notebook_can_show_it_and_settings_are_untouched():
    before = mpl.rcParams["axes.grid"]
    assert sf.plots.history(RESULT)._repr_png_().startswith(b"\x89PNG")
    assert mpl.rcParams["axes.grid"] == before


def test_refusals(tmp_path):
    with pytest.raises(sf.InputError, match="map labels"):
        sf.plots.history([RESULT])
    for nothing in {}, sf.simulate(sf.Graph(D=sf.blocks.Constant(1)), 1):
        with pytest.raises(sf.InputError, match="convergence plots"):
            sf.plots.history(nothing)
    with pytest.raises(sf.InputError, match="against"):
        sf.plots.history(RESULT, against="ticks")
    with pytest.raises(sf.InputError, match="must end in"):
        sf.plots.history(RESULT, tmp_path / "plot.txt")
