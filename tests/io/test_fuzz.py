import pytest

from benchmarks.fuzz import fuzz, samples


@pytest.mark.parametrize("name", samples())
def test_damaged_files_give_a_model_or_a_refusal_that_names_them(tmp_path, name):
    outcomes, _ = fuzz(tmp_path / name, trials=250)
    assert outcomes["refused"] > 0
    assert outcomes["read"] + outcomes["refused"] == 250
