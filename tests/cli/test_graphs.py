import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.signal

import sigflow as sf
from sigflow import blocks


@pytest.fixture
def graph(command):
    pursuit = sf.synthesize(sf.models.basis_pursuit([[1, 2]], [4]), p=0.5, relaxation=0.8)
    pursuit.probe("error", distance_to=[0, 2]).save("loop.json")
    return pursuit


def test_simulate_gives_the_librarys_bits(command, graph):
    words = "--iterations", 20, "--trials", 3, "--seed", 7, "--every", 5
    found = command("simulate", "loop.json", *words, "--json", "--output", "trace.json").json
    trace = sf.simulate(graph, 20, 3, 7, every=5)
    assert found == json.loads(Path("trace.json").read_text())
    assert found["x"] == trace.x.tolist()
    assert found["probes"]["error"]["mean"] == trace["error"].mean.tolist()


def test_a_saved_trace_of_the_first_version_has_todays_fields(command, graph):
    saved = json.loads((Path(__file__).parent / "saved" / "trace-1.json").read_text())
    found = command("simulate", "loop.json", "--ticks", 4, "--json").json
    assert saved.keys() <= found.keys()
    assert saved["probes"]["error"].keys() <= found["probes"]["error"].keys()
    assert saved["probes"]["error"]["mean"] == pytest.approx(found["probes"]["error"]["mean"])


def test_the_summary_and_the_plot(command, graph):
    ran = command("simulate", "loop.json", "--plot", "error.svg")
    assert ran.status == 0
    assert ["x[1]", "2", "0"] in [line.split() for line in ran.output.splitlines()]
    assert "<svg" in Path("error.svg").read_text()


def test_a_filter_takes_its_input_from_a_file(command):
    u = np.sin(np.arange(9.0))
    np.save("u.npy", u[:, np.newaxis])
    sf.Graph.from_system(([1], [1, -0.5])).probe("y[n]", "sum0").save("filter.json")
    found = command("simulate", "filter.json", "--inputs", "u.npy", "--json").json
    assert np.allclose(
        np.ravel(found["probes"]["y[n]"]["mean"]), scipy.signal.lfilter([1], [1, -0.5], u)
    )


def test_divergence_is_told_and_sets_the_status(command):
    sf.Graph(D=blocks.Delay(initial=1), k=blocks.Gain(1e9)).connect("D", "k", "D").save("up.json")
    ran = command("simulate", "up.json", "--json")
    assert (ran.status, ran.json["diverged"]) == (1, [{"trial": 0, "tick": 35}])


@pytest.mark.parametrize("name", ["loop.json", "loop.graphml"])
def test_draw_takes_a_saved_graph(command, graph, name):
    graph.save(name)
    assert command("draw", name, "--output", "loop.dot").status == 0
    assert Path("loop.dot").read_text().strip() == graph.to_dot().strip()
    command("draw", name, "--p", 0.5).assert_refused("a saved graph")


def test_functions_come_from_a_file_that_the_user_names(command):
    graph = sf.Graph(
        c=blocks.Constant(1), m=blocks.Map(math.tanh), twice=blocks.Map(lambda d: 2 * d)
    )
    graph.connect("c", "m", "twice").solution = "twice"
    graph.save("own.json")
    command("simulate", "own.json").assert_refused("--functions")
    Path("own.py").write_text("from math import tanh\nfunctions = {'twice': lambda d: 2 * d}")
    found = command("simulate", "own.json", "--functions", "own.py", "--json").json
    assert found["x"] == [[pytest.approx(2 * math.tanh(1))]]
    command("draw", "own.json", "--functions", "absent.py").assert_refused("absent.py")


def test_refusals(command, graph):
    command("simulate", "loop.json", "--output", "loop.json").assert_refused("also uses it")
    command("simulate", "loop.json", "--max-bytes", 50).assert_refused("--max-bytes")
    Path("loop.json").write_text(Path("loop.json").read_text()[:200])
    command("simulate", "loop.json").assert_refused("not sound JSON")
