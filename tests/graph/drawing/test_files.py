import xml.etree.ElementTree as ET

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.figure import Figure

import sigflow as sf
from sigflow.cli.main import main
from sigflow.graph import blocks

AWKWARD = '$\\bad{$ "<b>&lt;\\N\x1b[2J'


def loop(name="D"):
    inner = sf.Graph(u=blocks.Input(), k=blocks.Gain(0.5), y=blocks.Output()).connect("u", "k", "y")
    graph = sf.Graph(G=blocks.Orthogonal(np.eye(3)), half=inner).add(name, blocks.Delay())
    return graph.connect("G", "half", name, "G").probe("path")


@pytest.mark.parametrize(
    ("suffix", "start"),
    [("png", b"\x89PNG"), ("PDF", b"%PDF"), ("svg", b"<?xml"), ("dot", b"digraph")],
)
def test_the_name_chooses_the_format_and_the_bytes_repeat(suffix, start, tmp_path):
    first, second = tmp_path / f"a.{suffix}", tmp_path / f"b.{suffix}"
    loop(AWKWARD).draw(first)
    loop(AWKWARD).draw(second)
    assert first.read_bytes().startswith(start)
    assert first.read_bytes() == second.read_bytes()


def test_dot_has_every_wire_and_names_only_as_labels():
    dot = loop(AWKWARD).to_dot()
    wires = {line.partition("[")[0].strip() for line in dot.splitlines() if "->" in line}
    inside = {"n1_0 -> n1_1", "n1_1 -> n1_2"}
    assert wires == {"n0 -> n1_0", "n1_2 -> n2", "n2 -> n0", "n4 -> n3", *inside}
    assert r'label="z⁻¹\n$\\bad{$ \"<b>&amp;lt;\\N\\x1b[2J"' in dot


@pytest.mark.parametrize("graph", [sf.Graph(), loop(AWKWARD)])
def test_a_notebook_gets_sound_svg(graph):
    assert ET.fromstring(graph._repr_svg_()).tag.endswith("svg")
    assert not plt.get_fignums()


def test_options():
    assert loop().draw(expand=False).get_figwidth() < loop().draw().get_figwidth()
    assert loop().draw(names=False).get_figheight() < loop().draw().get_figheight()
    figure = Figure()
    ax = figure.add_subplot()
    assert loop().draw(ax=ax) is figure
    assert ax.patches


def test_the_command(tmp_path, monkeypatch, capsys, request):
    model = str(request.config.rootpath / "demos" / "bakery.mps")
    monkeypatch.chdir(tmp_path)
    assert main(["draw", model]) == 0
    assert "bakery.svg" in capsys.readouterr().out
    assert (tmp_path / "bakery.svg").read_text(encoding="utf-8") == (
        sf.synthesize(sf.read(model))._repr_svg_()
    )
    assert main(["draw", model, "--p", "0.25", "--output", "plain.dot"]) == 0
    assert "p = 0.25" in (tmp_path / "plain.dot").read_text(encoding="utf-8")
    assert main(["draw", model, "--output", "graph.txt"]) == 2
    assert ".svg" in capsys.readouterr().err
