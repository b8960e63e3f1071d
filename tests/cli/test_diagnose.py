import json
from pathlib import Path

import pytest

SHORTAGE = """\
ROWS
 N cost
 G need
 L have
COLUMNS
 x cost 1 need 1
 x have 1
RHS
 need 5 have 3
ENDATA
"""
FILES = {
    "shortage.mps": SHORTAGE,
    "plenty.mps": SHORTAGE.replace("have 3", "have 9"),
    "endless.mps": SHORTAGE.replace("L have", "G have").replace("cost 1", "cost -1"),
    "weak.dat-s": "1\n1\n2\n0\n0 1 1 2 1\n1 1 1 1 1\n",  # [[x, −1], [−1, 0]] ⪰ 0
}


@pytest.fixture
def diagnose(command):
    for name, text in FILES.items():
        Path(name).write_text(text)
    return lambda *words: command("diagnose", *words)


def test_the_report_lists_the_changes_by_row_name(diagnose):
    ran = diagnose("shortage.mps")
    rows = [line.split() for line in ran.output.splitlines()]
    assert (ran.status, rows[1]) == (0, ["verdict", "strongly_infeasible"])
    changes = {row[0]: float(row[1]) for row in rows[5:7]}
    assert changes == pytest.approx({"need": -1, "have": 1}, abs=1e-4)


def test_json_is_printed_and_saved(diagnose):
    found = diagnose("shortage.mps", "--json", "--output", "found.json").json
    assert found == json.loads(Path("found.json").read_text())
    assert (found["format_version"], found["proved"]) == (1, True)
    assert found["shift"] == pytest.approx([-1, 1], abs=1e-4)
    assert {change["row"] for change in found["changes"]} == {"need", "have"}


@pytest.mark.parametrize(
    ("file", "status", "words"),
    [
        ("plenty.mps", 0, "solvable"),
        ("endless.mps", 0, "improving ray"),
        ("weak.dat-s", 1, "evidence, not proof"),
    ],
)
def test_only_a_proof_earns_exit_status_zero(diagnose, file, status, words):
    ran = diagnose(file, "--max-iterations", 1000)
    assert ran.status == status
    assert words in ran.output


def test_a_missing_file_is_refused(diagnose):
    diagnose("absent.mps").assert_refused("absent.mps")


def test_a_saved_diagnosis_of_the_first_version_has_todays_fields(diagnose):
    saved = json.loads((Path(__file__).parent / "saved" / "diagnosis-1.json").read_text())
    found = diagnose("shortage.mps", "--json").json
    assert saved.keys() <= found.keys()
    assert (saved["format"], saved["verdict"]) == (found["format"], found["verdict"])
    assert saved["shift"] == pytest.approx(found["shift"], abs=1e-4)
