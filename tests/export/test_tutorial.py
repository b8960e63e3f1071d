"""The tutorial's C is built by the tutorial's commands, and prints what the page shows."""

import re

import numpy as np

from tests.support.compiled import COMPILER, STRICT, needs_compiler, run
from tests.test_manual import ROOT, examples

PAGE = ROOT / "docs" / "export.md"


@needs_compiler
def test_its_programs_run_as_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names, printed = PAGE.read_text(encoding="utf-8"), {}, []
    for example in examples(PAGE):
        exec(example, names)
    programs = re.findall(r"```c\n(.*?)```", text, re.DOTALL)
    sessions = re.findall(r"```console\n\$ cc (.*?) && (\S+)\n(.*?)```", text, re.DOTALL)
    for program, (options, command, shown) in zip(programs, sessions, strict=True):
        (tmp_path / re.search(r"\S+\.c", options)[0]).write_text(program)
        run([COMPILER, *STRICT, *options.split()])
        printed.append(run([command]).decode())
        assert printed[-1].startswith(shown.removesuffix("...\n"))

    assert programs[0] == (ROOT / "demos" / "exported_controller.c").read_text()
    np.testing.assert_allclose(np.loadtxt(printed[0].splitlines())[:, 2], names["forces"], 0, 1e-6)
    simulated = names["sf"].Stream(names["loop"]).process([[1 / 16, 0]] * 100)[-1, 32]
    integer, fraction = map(int, printed[1].split(" / 2^"))
    assert integer / 2**fraction == simulated
