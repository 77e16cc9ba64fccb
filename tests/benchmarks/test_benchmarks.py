"""The benchmark suite's own logic, and Ormonte's side of its cases at tiny sizes. No time is asserted."""

import sys

import pytest
from support import needs

from benchmarks import table
from benchmarks.__main__ import main
from benchmarks.bench import Bench
from benchmarks.cases import CASES, trivial
from benchmarks.harness import Absent, Failed, Plan, Side, Target, faster, take_turns, value


def scripted(name, seconds, turns):
    def measure():
        turns.append(name)
        if isinstance(figure := seconds.pop(0), Exception):
            raise figure
        return {"seconds": figure}

    return Side(name, measure, runs=100)


def test_sides_take_turns_and_targets_are_judged_on_medians():
    turns = []
    sides = [scripted("a", [2, 90, 1], turns), scripted("b", [3, 3, 4], turns)]
    targets = [
        faster("a", "b", 1.5),
        faster("a", "b", 1.6),
        Target("s", value("a"), most=1),
        faster("b", "a"),
    ]
    outcome = take_turns(Plan(sides, targets), 3)
    assert "".join(turns) == "abbaab"
    assert list(map(outcome.judge, targets)) == [(1.5, "met"), (1.5, "MISSED"), (2, "MISSED"), (2 / 3, "")]
    assert "| x | speed of a / b | 1.5 | at least 1.6 | **MISSED** |" in table.targets({"x": outcome})
    assert "| x | a | 100 | 2 | 1 to 90 | 3 | 50 |" in table.timings({"x": outcome})


@pytest.mark.parametrize(
    ("fault", "shown"), [(Failed("no"), "**FAILED**: no"), (Absent("no"), "measured: no")]
)
def test_a_side_that_fails_once_meets_no_target(fault, shown):
    target = faster("a", "b", 1)
    outcome = take_turns(Plan([scripted("a", [1, fault], []), scripted("b", [5] * 3, [])], [target]), 3)
    assert outcome.judge(target) == (None, "not measured")
    assert shown in table.timings({"x": outcome})


def test_a_wrong_answer_and_a_crash_are_caught(tmp_path):
    bench = Bench(tmp_path)
    study = trivial.formula(bench)
    study.write_text(study.read_text().replace("a * b + c", "a * c + b"))  # the same distribution
    with pytest.raises(Failed, match="a stored y is not"):
        trivial.ours(bench, "wrong", study, 20, jobs=1).measure()
    with pytest.raises(Failed, match="exit status 1: broken"):
        bench.time(sys.executable, "-c", "raise SystemExit('broken')")


def test_peak_memory_is_the_commands_own(tmp_path):
    held = b"x" * 150_000_000
    figures, _ = Bench(tmp_path).time(sys.executable, "-c", "b'x' * 50_000_000")
    assert 50 < figures["MB"] < len(held) / 1e6


@needs("cc", "gfortran")
@pytest.mark.parametrize("name", [name for name in CASES if name not in ("start", "blocks-dask")])
def test_a_case_gives_the_right_answer(name, tmp_path):
    plan = CASES[name](Bench(tmp_path, scale=1e-4))
    assert take_turns(Plan(plan.sides[:1], []), 1).faults == {}


def test_the_command_prints_its_tables(capsys):
    assert main(["start", "--rounds", "1", "--no-peers"]) == 0
    assert "| start | time of baseline / import scipy.stats |" in capsys.readouterr().out
    with pytest.raises(SystemExit):
        main(["strat"])
    assert "there is no case strat" in capsys.readouterr().err
