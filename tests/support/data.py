"""The public test problems, which live outside the project. Tests skip without them."""

import csv
import os
from pathlib import Path
from typing import NamedTuple

import pytest

ROOT = Path(__file__).resolve().parents[2]
FOLDER = Path(os.environ.get("SIGFLOW_DATA") or ROOT.parent / "shared" / "data")
_ABSENT = f"the public test problems are not in {FOLDER}; set SIGFLOW_DATA to their folder"


class Reference(NamedTuple):
    path: Path
    status: str
    objective: float | None


def path(name):
    """A public file, such as "netlib/afiro.mps.gz". The calling test skips if it is absent."""
    if not (FOLDER / name).exists():
        pytest.skip(_ABSENT)
    return FOLDER / name


def reference(name):
    """The known outcome for one public file."""
    return _references(path("reference.csv"))[name]


def cases(*collections):
    """A `Reference` for each file of the collections, to give to `pytest.mark.parametrize`."""
    table = FOLDER / "reference.csv"
    if not table.exists():
        return [pytest.param(None, marks=pytest.mark.skip(reason=_ABSENT))]
    return [
        pytest.param(known, id=name)
        for name, known in _references(table).items()
        if name.partition("/")[0] in collections
    ]


def _references(table):
    with table.open(newline="") as lines:
        return {
            row["file"]: Reference(
                FOLDER / row["file"],
                row["status"],
                float(row["objective"]) if row["objective"] else None,
            )
            for row in csv.DictReader(lines)
        }
