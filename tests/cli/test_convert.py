from pathlib import Path

import pytest

import sigflow as sf
from tests.support.data import ROOT
from tests.support.programs import assert_same

BAKERY = ROOT / "demos" / "bakery.mps"


def test_a_model_survives_each_format(command):
    assert command("convert", BAKERY, "bakery.lp.gz") == (0, "saved  bakery.lp.gz\n", [])
    assert command("convert", "bakery.lp.gz", "bakery.mps").status == 0
    assert_same(sf.read("bakery.mps"), sf.read(BAKERY))
    assert "holds no names" in command("convert", "bakery.mps", "bakery.cbf").messages[0]
    expected = command("solve", BAKERY, "--json").json["objective"]
    found = command("solve", "bakery.cbf", "--json").json["objective"]
    assert found == pytest.approx(expected, rel=1e-5)


def test_refusals_leave_the_files_as_they_were(command):
    Path("whole.lp").write_text(text := "min x\nst\nx >= 1\ngen x\nend")
    command("convert", "whole.lp", "out.mps").assert_refused("--relax")
    command("convert", "whole.lp", "out.txt", "--relax").assert_refused("must end in")
    command("convert", "whole.lp", "whole.lp", "--relax").assert_refused("also uses it")
    command("convert", "whole.lp", "no/out.lp", "--relax").assert_refused("does not exist")
    assert [path.read_text() for path in Path().iterdir()] == [text]
    assert command("convert", "whole.lp", "out.mps", "--relax").status == 0
