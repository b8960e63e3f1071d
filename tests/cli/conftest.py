import json
from typing import NamedTuple

import pytest

from sigflow.cli.main import main


class Ran(NamedTuple):
    status: int
    output: str
    messages: list[str]

    @property
    def json(self):
        return json.loads(self.output, parse_constant=lambda name: pytest.fail(f"{name} in JSON"))

    def assert_refused(self, cause):
        assert (self.status, self.output, len(self.messages)) == (2, "", 1)
        assert cause in self.messages[0]


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run `sigflow` with these words in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        output, errors = capsys.readouterr()
        return Ran(
            status, output, [line for line in errors.splitlines() if "compiling" not in line]
        )

    return run
