"""Every demo runs with --quick, says something, and saves a picture with something in it."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[2]
DEMOS = sorted(path.stem for path in ROOT.glob("demos/[a-z]*.py"))


@pytest.mark.parametrize("name", DEMOS)
def test_demo_runs_quickly(name, tmp_path, monkeypatch, capsys):
    output = tmp_path / "pictures"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [name, "--quick", "--output", str(output)])
    monkeypatch.delitem(sys.modules, f"demos.{name}", raising=False)
    try:
        runpy.run_module(f"demos.{name}", run_name="__main__")
    finally:
        plt.close("all")

    lines = capsys.readouterr().out.splitlines()
    assert [line for line in lines if not line.startswith("saved ")], "it reports nothing"
    assert list(tmp_path.iterdir()) == [output], "it must write to --output and nowhere else"
    assert plt.imread(output / f"{name}.png").std() > 0.01, "its picture is blank"


def test_the_gallery_shows_every_demo():
    gallery = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert [name for name in DEMOS if f"`python -m demos.{name}`" not in gallery] == []
