import pickle

import numpy as np
import pytest
from scipy import stats

import ormonte as om

TABLE = "site,mass,rate\nnorth,4,1\nsouth,1,8\nnorth,2,2\nnorth,10,0\nsouth,3,5\n"


@pytest.fixture
def table(tmp_path):
    (tmp_path / "t.csv").write_text(TABLE)
    return tmp_path / "t.csv"


@pytest.fixture
def upstream():
    formulas = {"mass": "exp(a) + 0 * sqrt(b + 1.5)", "rate": "a + b"}
    normal = om.Normal(mean=0, sd=1)
    return om.Study(inputs={"a": normal, "b": normal}, models={"m": {"formulas": formulas}})


def test_a_hypercube_takes_each_stored_value_equally_often(table):
    study = om.Study(inputs={"m": om.Empirical(table, column="mass")})
    assert sorted(study.montecarlo(runs=10).campaign.columns["m"]) == [1, 1, 2, 2, 3, 3, 4, 4, 10, 10]


def test_it_is_the_step_function_of_its_values():
    dist = pickle.loads(pickle.dumps(om.Empirical(values=[3, 1, 3, 7])))
    assert dist.cdf([0, 1, 3, 5, 7]).tolist() == [0, 0.25, 0.75, 0.75, 1]
    assert dist.ppf([0.25, 0.26, 0.99]).tolist() == [1, 3, 7]
    assert np.exp(dist.logpdf([3, 4])).tolist() == [0.5, 0]
    assert dist.moments() == pytest.approx((3.5, 4.75**0.5))
    assert (dist.support, dist.joint()) == ((1, 7), None)


@pytest.mark.parametrize(
    ("summary", "where", "value"),
    [
        ("mean", None, 4),
        ("Median", None, 3),
        ("p95", None, 8.8),
        ("P2.5", None, 1.1),
        ("75%", None, 4),
        ("max", "site == 'south'", 3),
        ("mean", "rate < 3 and mass < 5", 3),
    ],
)
def test_a_summary_is_a_constant(table, summary, where, value):
    dist = om.Empirical(table, column="mass", summary=summary, where=where)
    assert dist.support == pytest.approx((value, value))
    assert dist.joint() is None
    assert om.Study(inputs={"m": dist}).uncertain == ()


def test_a_column_of_text_is_a_text_input(table):
    study = om.Study(inputs={"s": om.Empirical(table, column="site")})
    assert study.montecarlo(runs=100).statistics["s"].frequencies == {"north": 0.6, "south": 0.4}


def test_a_status_column_of_measurements_drops_no_row(table):
    table.write_text("status,load\nok,1\nfailed,9\n")
    assert om.Empirical(table, column="load").support == (1, 9)
    assert om.Empirical(table, column="load", where="status == 'failed'").support == (9, 9)


@pytest.mark.parametrize("values", [[], ["a"], [[1, 2], [3]], [1, np.nan], [True], 3])
def test_bad_values_are_refused(values):
    with pytest.raises(om.StudyError, match="list of finite numbers"):
        om.Empirical(values=values)


def test_only_columns_of_the_same_rows_are_paired(table):
    def pairs(where):
        first = om.Empirical(table, column="mass", where="mass>0")
        return om.Study(
            inputs={"m": first, "r": om.Empirical(table, column="rate", where=where)}
        ).correlations

    assert pairs(None) == (
        ("m", "r", pytest.approx(stats.spearmanr([4, 1, 2, 10, 3], [1, 8, 2, 0, 5]).statistic)),
    )
    assert pairs("rate > 0") == ()


@pytest.mark.parametrize("source", ["first", "runs.csv", "runs.xlsx", "runs.parquet"])
def test_a_second_study_draws_on_the_good_runs_of_the_first(cli, tmp_path, upstream, source):
    stored = upstream.montecarlo(runs=300, out="first").campaign
    upstream.baseline(out="first")
    assert 0 < stored.counts.failed < 50
    if source != "first":
        assert cli("export", "first", source, "--mode", "montecarlo").code == 0
    lines = [
        f'{name} = {{ dist = "empirical", from = "../{source}", column = "{name}" }}'
        for name in ("mass", "rate")
    ]
    (tmp_path / "next").mkdir()
    (tmp_path / "next/s.toml").write_text(
        "\n".join(["[inputs]", *lines, '[models.m]\nformulas.y = "mass * rate"'])
    )
    assert cli("montecarlo", "next/s.toml", "--runs", 2 * stored.counts.ok, "--out", "second").code == 0
    drawn = om.load_campaign("second")
    assert np.sort(drawn.columns["mass"])[::2] == pytest.approx(np.sort(stored.good("mass")), rel=1e-14)
    assert np.sort(drawn.columns["rate"])[::2] == pytest.approx(np.sort(stored.good("rate")), rel=1e-14)
    ranks = [stats.spearmanr(each.good("mass"), each.good("rate")).statistic for each in (stored, drawn)]
    assert ranks[1] == pytest.approx(ranks[0], abs=0.005)
    record = drawn.study.inputs["mass"]
    assert (record["from"], record["rows"]) == (f"../{source}", stored.counts.ok)
    assert record.get("campaign") == (stored.number if source == "first" else None)


def test_changed_values_make_a_new_campaign(table, tmp_path):
    def run():
        inputs = {"m": om.Empirical(table, column="mass")}
        return om.Study(inputs=inputs, models={"m": {"formulas": {"y": "m"}}}).montecarlo(
            runs=5, out=tmp_path / "r"
        )

    first = run()
    table.write_text(TABLE.replace("10", "20"))
    second = run()
    assert second.study.key != first.study.key
    assert second.statistics["y"].max == 20


def test_an_unfinished_campaign_is_refused(tmp_path):
    def interrupted(x):
        raise KeyboardInterrupt

    study = om.Study(inputs={"x": om.Uniform(min=0, max=1)}, models=[om.Function(interrupted, outputs=["y"])])
    with pytest.raises(KeyboardInterrupt):
        study.montecarlo(runs=10, out=tmp_path, jobs=1)
    with pytest.raises(om.StudyError, match="unfinished, with 0 of 10"):
        om.Empirical(tmp_path, column="y")


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        (TABLE, {}, 'key "column" is missing'),
        (TABLE, {"column": "mas"}, 'did you mean "mass"'),
        (TABLE, {"column": "mass", "where": "mass > 99"}, "none of the 5 stored rows"),
        (TABLE, {"column": "mass", "where": "mass"}, "not true or false"),
        (TABLE, {"column": "mass", "where": "mass = 1"}, "write a comparison as =="),
        (TABLE, {"column": "mass", "where": "site == 'nort'"}, 'did you mean "north"'),
        (TABLE, {"column": "mass", "summary": "p975"}, "above 100"),
        (TABLE, {"column": "mass", "summary": 0.95}, 'such as "p95"'),
        (TABLE, {"column": "site", "summary": "mean"}, "holds text"),
        (TABLE.replace("10", "ten"), {"column": "mass"}, 'row 5.*"ten" is not a number'),
        (TABLE.replace("10", ""), {"column": "mass"}, "row 5.*is empty"),
        ("a,mass\n1,nan\n2,nan\n", {"column": "mass"}, "row 2"),
        ("a,mass\n", {"column": "mass"}, "no rows"),
        ("run,status,mass\n1,failed,\n", {"column": "mass"}, "no good run"),
        ("run,status,mass,message\n1,ok,2,\n2,faild,3,x\n", {"column": "mass"}, "row 3.*needs ok"),
    ],
)
def test_a_bad_source_is_refused(table, text, keys, message):
    table.write_text(text)
    with pytest.raises(om.StudyError, match=message):
        om.Empirical(table, **keys)


def test_a_folder_with_no_monte_carlo_is_refused(tmp_path, upstream):
    with pytest.raises(om.StudyError, match="montecarlo first"):
        om.Empirical(tmp_path / "r", column="mass")
    upstream.baseline(out=tmp_path / "r")
    with pytest.raises(om.StudyError, match="no montecarlo campaign"):
        om.Empirical(tmp_path / "r", column="mass")
