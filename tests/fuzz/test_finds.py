"""Replays the fuzzer's starting inputs and everything that it has found."""

from pathlib import Path

import pytest
from fuzz.targets import TARGETS, attempt

FINDS = sorted(Path(__file__).with_name("finds").glob("*/*"))


@pytest.mark.parametrize("name", [name for name in TARGETS if name != "study_values"])
def test_the_first_seed_is_accepted(name, tmp_path):
    function, seeds = TARGETS[name]
    assert function(seeds[0], tmp_path) is None


@pytest.mark.parametrize("find", FINDS, ids=lambda path: f"{path.parent.name}-{path.name}")
def test_a_find_gives_a_result_or_a_clear_error(find, tmp_path):
    assert attempt(find.parent.name, find.read_bytes(), tmp_path) is None


@pytest.mark.parametrize(
    ("mode", "old", "new"), [("risk", "rate = 2 }", "rate = 1e-300 }"), ("reweight", "[0.9, 1.1]", "1e300")]
)
def test_values_at_the_end_of_the_range_give_no_traceback(cli, tmp_path, mode, old, new):
    study = Path(__file__).with_name("every-key.toml").read_text()
    assert old in study
    (tmp_path / "s.toml").write_text(study.replace(old, new))
    assert cli(mode, "s.toml").code in (0, 2)
