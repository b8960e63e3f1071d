import numpy as np
import pytest

import sigflow as sf

PROBLEM = sf.models.basis_pursuit([[1, 2, 0], [0, 2, 1]], [2, 2])


def trace(p=0.5, **options):
    graph = sf.synthesize(PROBLEM, p, relaxation=0.7).probe("error", **options)
    return sf.simulate(graph, iterations=60, trials=30, every=10)


def test_each_trace_has_its_median_and_a_band_between_quantiles():
    traces = [trace(p, distance_to=[0, 1, 0]) for p in (0.3, 0.6)]
    ax = sf.plots.convergence(traces, spread=0.5).axes[0]
    assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "error")
    for each, line, band in zip(traces, ax.lines, ax.collections, strict=True):
        low, median, high = np.quantile(each["error"].values, [0.25, 0.5, 0.75], axis=0)
        np.testing.assert_array_equal(line.get_xdata(), np.arange(0, 61, 10))
        np.testing.assert_allclose(line.get_ydata(), median, atol=1e-15)
        corners = band.get_paths()[0].vertices
        assert set(corners[corners[:, 0] == 10, 1]) == {low[1], high[1]}


def test_the_mean_of_logarithms_goes_on_a_linear_axis():
    logarithms = trace(distance_to=[0, 1, 0], log10=True)
    ax = sf.plots.convergence({"mine": logarithms}, "error", line="mean").axes[0]
    assert (ax.get_yscale(), ax.lines[0].get_label()) == ("linear", "mine")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), logarithms["error"].values.mean(axis=0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "records a vector"),
        ({"probe": "other"}, "no probe named"),
        ({"spread": 80}, "at most 1"),
        ({"line": "mode"}, "median"),
        ({"traces": []}, "what simulate returns"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(sf.InputError, match=message):
        sf.plots.convergence(**{"traces": trace(), **arguments})


def test_many_curves_each_have_a_colour_and_ticks_label_the_axis():
    graph = sf.synthesize(sf.models.basis_pursuit([[1, 2]], [4]), 0.5).probe("e", distance_to=0)
    figure = sf.plots.convergence({k: sf.simulate(graph, ticks=9, seed=k) for k in range(12)})
    (axes,) = figure.axes
    assert len({line.get_color() for line in axes.lines}) == 12
    assert (axes.get_xlabel(), axes.lines[0].get_xdata()[-1]) == ("ticks", 9)
