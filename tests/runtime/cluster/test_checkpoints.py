import shutil
from pathlib import Path

import numpy as np
import pytest

import sigflow as sf
from tests.support import small_lps
from tests.support.partitioned import simulated, tall_lp

LP, SOLUTION = tall_lp()
SAVED = Path(__file__).parent / "saved" / "version1.npz"


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAVED, tmp_path / "state.npz"))


@pytest.mark.parametrize("blocks", [2, 3])
def test_the_saved_sample_resumes_under_any_partition(path, blocks):
    resumed = simulated(LP, blocks=blocks, checkpoint=path)
    assert resumed.x == pytest.approx(SOLUTION, abs=1e-4)
    assert resumed.history[0].gap < 1e-2
    assert resumed.iterations < simulated(LP, blocks=blocks).iterations


@pytest.mark.parametrize("changed", ["c", "A", "row_lower"])
def test_other_data_of_the_same_shape_is_refused(path, changed):
    data = {"c": LP.c, "A": LP.A, "row_lower": LP.row_lower}
    with pytest.raises(sf.InputError, match="another problem"):
        simulated(sf.LinearProgram(**data | {changed: 1.01 * data[changed]}), checkpoint=path)


def test_a_finished_solve_resumes_as_finished(tmp_path):
    results = [simulated(LP, checkpoint=tmp_path / "state") for _ in range(2)]
    assert (results[1].status, results[1].iterations) == ("optimal", 0)
    assert [each.name for each in tmp_path.iterdir()] == ["state"]


def test_it_is_saved_at_checks(tmp_path):
    path, steps = tmp_path / "state.npz", []

    def look(progress):
        if path.exists():
            with np.load(path) as saved:
                steps.append(int(saved["steps"]))

    options = {"synchronous": True, "checkpoint": path, "checkpoint_seconds": 0}
    simulated(LP, callback=look, max_iterations=60, **options)
    assert steps == [0, 20, 40]


def test_an_unbounded_program_is_still_proved_so(tmp_path):
    lp = small_lps.UNBOUNDED["along a face"]()
    for _ in range(2):
        assert simulated(lp, checkpoint=tmp_path / "state.npz").status == "unbounded"


def test_a_failed_write_leaves_the_earlier_file_whole(path, monkeypatch):
    def fill_the_disk(file, **arrays):
        file.write(b"PK")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_the_disk)
    with pytest.raises(sf.InputError, match="No space left"):
        simulated(LP, blocks=2, checkpoint=path)
    assert path.read_bytes() == SAVED.read_bytes()


def _with(**changes):
    def change(path):
        with np.load(SAVED) as saved:
            np.savez(path, **dict(saved) | changes)

    return change


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text("my notes"), "not a checkpoint"),
        (lambda path: path.write_bytes(SAVED.read_bytes()[:900]), "damaged"),
        (lambda path: np.savez(path, A=np.eye(2)), "not a checkpoint"),
        (_with(weights=np.ones(3)), "damaged"),
        (_with(balance=np.nan), "damaged"),
        (_with(version=2), "format version 2"),
        (_with(x=np.zeros(3)), "another problem"),
    ],
)
def test_any_other_file_is_refused_and_left_alone(path, spoil, cause):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(sf.InputError, match=cause):
        simulated(LP, checkpoint=path)
    assert path.read_bytes() == before


def test_a_missing_folder_shows_at_once(tmp_path):
    checks = []
    with pytest.raises(sf.InputError, match="cannot be written"):
        simulated(LP, checkpoint=tmp_path / "nowhere" / "state", callback=checks.append)
    assert len(checks) == 1
