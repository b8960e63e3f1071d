import errno
import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest

import sigflow as sf
from sigflow.cli import terminal
from tests.support import data

BAKERY = data.ROOT / "demos" / "bakery.mps"
SAVED = Path(__file__).with_name("saved")
PLAN = [8, 6, 0, 4, 6]


def model(bounds="", name="x", sense="MIN"):
    """Optimise x subject to x ≥ 2."""
    sections = f"COLUMNS\n {name} cost 1 need 1\nRHS\n need 2\nBOUNDS\n{bounds}\nENDATA"
    text = f"OBJSENSE {sense}\nROWS\n N cost\n G need\n{sections}"
    Path("model.mps").write_text(text, encoding="utf-8")
    return "model.mps"


def test_the_summary_gives_the_answer_by_name(command):
    ran = command("solve", BAKERY, "--tol", 1e-9)
    fields = {line.split()[0]: line.split()[1] for line in ran.output.splitlines() if line}
    assert (ran.status, ran.messages, fields["status"]) == (0, [], "optimal")
    assert float(fields["objective"]) == pytest.approx(790)
    assert float(fields["sourdough"]) == pytest.approx(8)
    assert float(fields["bakers"]) == pytest.approx(24)


def test_afiro(command):
    assert "objective  -464.753" in command("solve", data.path("netlib/afiro.mps.gz")).output


def test_json_is_the_result_in_file_order_and_is_what_is_saved(command):
    found = command("solve", BAKERY, "--json", "--output", "plan.json").json
    assert found == json.loads(Path("plan.json").read_text())
    assert found.keys() >= sf.Result.__dataclass_fields__.keys() - {"history"}
    assert found["x"] == pytest.approx(PLAN, abs=1e-3)
    assert found["column_names"] == ["sourdough", "rye", "baguette", "croissant", "brioche"]
    assert found["y"][found["row_names"].index("bakers")] == pytest.approx(24, abs=1e-2)
    assert max(found["residuals"][name] for name in ("primal", "dual", "gap")) <= 1e-6


@pytest.mark.parametrize(
    ("options", "status", "named"),
    [({"bounds": " UP b x 1"}, "infeasible", "need"), ({"sense": "MAX"}, "unbounded", "x")],
)
def test_a_proof_is_a_success(command, options, status, named):
    ran = command("solve", model(**options), "--json")
    assert (ran.status, ran.json["status"], ran.json["objective"]) == (0, status, None)
    assert ran.json["certificate"][0] > 0
    assert command("solve", "model.mps").output.splitlines()[-1].startswith(named)


@pytest.mark.parametrize("limit", [("--max-iterations", "1e0"), ("--time-limit", 0)])
def test_a_limit_exits_with_one(command, limit):
    ran = command("solve", BAKERY, *limit)
    assert ran.status == 1
    assert f"raise {limit[0]}" in ran.output


def test_a_saved_result_of_version_1_starts_at_the_answer(command):
    ran = command("solve", BAKERY, "--json", "--warm-start", SAVED / "result-1.json")
    assert (ran.json["status"], ran.json["iterations"]) == ("optimal", 0)


def test_a_warm_start_follows_names_into_an_edited_model(command):
    edited = BAKERY.read_text().replace("COLUMNS", "COLUMNS\n scone profit 1 flour 9")
    Path("edited.mps").write_text(edited)
    found = command("solve", "edited.mps", "--json", "--warm-start", SAVED / "result-1.json").json
    assert found["iterations"] == 0
    assert found["x"] == pytest.approx([0, *PLAN], abs=1e-6)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.mps"], "absent.mps: No such file"),
        ([], "FILE"),
        ([BAKERY, "--tol", "-1"], "tol must be above 0"),
        ([BAKERY, "--tol", "nan"], "tol must be a finite"),
        ([BAKERY, "--workers", "1.5"], "--workers"),
        ([BAKERY, "--method", "simplex"], "choose from auto"),
        ([BAKERY, "--max-bytes", "1e2"], "--max-bytes"),
        ([BAKERY, "--output", "absent/plan.json"], "folder does not exist"),
        ([BAKERY, "--output", "."], "it is a folder"),
        (["model.mps", "--output", "./model.mps"], "also uses it"),
        ([BAKERY, "--plot", "plot.txt"], ".png"),
        ([BAKERY, "--warm-start", BAKERY], "line 1: this is not sound JSON"),
        ([BAKERY, "--warm-start", SAVED / "fit-1.json"], "not a sigflow-result file"),
        ([BAKERY, "--warm-start", "future.json"], "version is 2"),
        (["model.mps", "--warm-start", SAVED / "result-1.json"], "another model"),
    ],
)
def test_bad_input_is_one_line_and_exit_status_two(command, words, cause):
    model()
    Path("future.json").write_text('{"format": "sigflow-result", "format_version": 2}')
    command("solve", *words).assert_refused(cause)


def test_integers_need_relax(command):
    command("solve", model(" LI b x 3")).assert_refused("line 10: integer")
    assert command("solve", "model.mps", "--relax", "--json").json["x"] == pytest.approx([3])


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(command):
    (message,) = command("solve", model(" UP b x -1")).messages
    assert message.startswith("sigflow: warning: model.mps, line 10")


def test_names_stay_harmless_text(command):
    name = "\x1b[2J\u202e\x9bx"
    summary = command("solve", model(name=name)).output
    as_json = command("solve", "model.mps", "--json")
    refusal = command("solve", model(f" UP b {name} 1")).messages[0]
    assert as_json.json["column_names"] == [name]
    assert r"\x1b[2J" in summary
    assert (summary + as_json.output + refusal).replace("\n", "").isprintable()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # as for a user; old matplotlib has some
def test_plot_and_progress(command):
    ran = command("solve", BAKERY, "--plot", "residuals.svg", "--progress", "--json")
    assert ran.json["status"] == "optimal"
    assert "100%" in ran.messages[-1]
    assert "<svg" in Path("residuals.svg").read_text()


def test_ctrl_c_saves_the_best_point(command, monkeypatch):
    def press(progress):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(sf, "Solver", partial(sf.Solver, callback=press))
    assert command("solve", BAKERY, "--output", "plan.json").status == 130
    saved = json.loads(Path("plan.json").read_text())
    assert (saved["status"], len(saved["x"])) == ("interrupted", 5)


def test_a_full_disk_keeps_the_earlier_file_and_still_shows_the_answer(command, monkeypatch):
    def fail(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("plan.json").write_text("earlier")
    monkeypatch.setattr(os, "fsync", fail)
    ran = command("solve", BAKERY, "--output", "plan.json")
    assert (ran.status, ran.messages) == (2, ["sigflow: error: plan.json: No space left on device"])
    assert "optimal" in ran.output
    assert (os.listdir(), Path("plan.json").read_text()) == (["plan.json"], "earlier")


def test_compiling_is_announced_once(capsys):
    from sigflow._jit import kernel

    with terminal.plain_messages():
        assert kernel(lambda: 1)() + kernel(lambda: 2)() == 3
    assert capsys.readouterr().err.count("compiling") == 1


def test_a_second_process_compiles_nothing_and_suits_any_terminal(command):
    command("solve", model(name="café"))
    child = subprocess.run(
        [sys.executable, "-m", "sigflow", "solve", "model.mps"],
        capture_output=True,
        env=os.environ | {"PYTHONIOENCODING": "ascii", "PYTHONPATH": str(data.ROOT)},
    )
    assert (child.returncode, child.stderr) == (0, b"")
    assert rb"caf\xe9" in child.stdout


@pytest.mark.parametrize("name", ["solve", "diagnose", "draw", "fit", "predict"])
def test_help(command, name):
    assert name in command().output
    assert command(name, "--help").output.startswith(f"usage: sigflow {name}")
