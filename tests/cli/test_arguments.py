import pytest

STUDY = '[inputs]\nx = { dist = "uniform", min = -3, max = 3 }\n[models.m]\nformulas = { y = "2 * x" }\n'


@pytest.fixture(autouse=True)
def study(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)


def test_flags_stand_anywhere_and_take_negative_lists_and_exponents(cli):
    assert cli("sweep", "--values", "-1,2", "s.toml", "--input=x", "--json").json["sweeps"][0]["values"] == [
        -1,
        2,
    ]
    assert cli("mvss", "--runs", "1e2", "-j", 1, "s.toml", "--json").json["runs"]["ok"] == 100
    assert cli("baseline", "s.toml", "--seed", 3, "--runs", 9, "--json").json["runs"]["ok"] == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "usage: ormonte COMMAND"),
        (["montecarl", "s.toml"], 'did you mean "montecarlo"?'),
        (["--json", "baseline", "s.toml"], "--json goes after the command"),
        (["montecarlo", "s.toml", "--run", "5"], 'unknown flag --run; did you mean "--runs"?'),
        (["montecarlo", "s.toml", "--runs", "2.5"], "invalid whole number"),
        (["montecarlo", "s.toml", "--runs", "nan"], "invalid whole number"),
        (["montecarlo", "s.toml", "--runs"], "expected one argument"),
        (["montecarlo", "s.toml", "--jobs", "0"], "--jobs must be at least 1"),
        (["baseline", "s.toml", "t.toml"], "unexpected argument t.toml"),
        (["baseline"], "required: STUDY"),
        (["baseline", "none.toml"], "none.toml"),
    ],
)
def test_a_bad_call_exits_2(cli, words, message):
    ran = cli(*words)
    assert (ran.code, ran.out, message in ran.err) == (2, "", True), ran.err


def test_an_example_is_copied_but_never_over_another_folder(cli):
    assert "ormonte run function" in cli("example", "function").out
    assert cli("baseline", "function", "--json").json["runs"]["ok"] == 1
    assert "already exists" in cli("example", "function").err
