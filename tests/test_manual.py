"""Every ```python block of the README and the manual runs. A page's blocks share their names.

So do the blocks of every earlier release's manual, which are kept unchanged in `promises/`.
"""

import re
import sys
import textwrap
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(?P<indent> *)```python\b.*\n(?P<code>(?s:.*?))^(?P=indent)```", re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
PAGES += sorted(ROOT.glob("tests/promises/*/manual/*.txt"))


def examples(page):
    """A page's blocks, compiled so that a traceback points at the page's own lines."""
    text = page.read_text(encoding="utf-8")
    for block in BLOCK.finditer(text):
        padding = "\n" * text.count("\n", 0, block.start("code"))
        yield compile(padding + textwrap.dedent(block["code"]), str(page), "exec")


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if BLOCK.search(page.read_text(encoding="utf-8"))],
    ids=lambda page: page.relative_to(ROOT).as_posix(),
)
def test_examples_run(page, tmp_path, monkeypatch):
    # As in the checkout, but what an example writes is thrown away.
    (tmp_path / "demos").mkdir()
    for sample in ROOT.glob("demos/*.*"):
        (tmp_path / "demos" / sample.name).write_bytes(sample.read_bytes())
    monkeypatch.chdir(tmp_path)
    script = types.ModuleType(f"example_{page.stem}")
    monkeypatch.setitem(sys.modules, script.__name__, script)
    plt.switch_backend("agg")
    try:
        for example in examples(page):
            exec(example, vars(script))
    finally:
        plt.close("all")
