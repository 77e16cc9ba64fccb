import itertools
import math
import sys

import cloudpickle
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import needs

import ormonte as om
from ormonte.models.base import Context, Rows


def arc(source, target, probability=None, **keys):
    return {"from": source, "to": target, "probability": probability, **keys}


def at_baseline(graph, **study):
    models = {"tree": graph, **study.pop("models", {})}
    return om.Study(models=models, **study).baseline(jobs=1).values


TWO_LOADS = [
    arc("start", "light", 0.25, set={"load": 1.0}),
    arc("start", "heavy", set={"load": 3.0}),
    arc("light", "hit"),
    arc("heavy", "hit"),
    arc("hit", "broken", "p", call="damage"),
    arc("hit", "whole"),
]


@st.composite
def random_graphs(draw):
    """Arcs that join again and run side by side, some of which double a travelling weight."""
    size, arcs = draw(st.integers(2, 6)), []
    for target in range(1, size):
        for source in draw(st.lists(st.integers(0, target - 1), min_size=1, max_size=3)):
            arcs.append((source, target, draw(st.floats(0.01, 0.06)), draw(st.booleans())))
    return arcs


@settings(max_examples=30)
@given(random_graphs())
def test_a_graph_agrees_with_a_walk_over_all_its_paths(arcs):
    def walk(nodes, chance, weight):
        leaving = [each for each in arcs if each[0] == nodes[-1]]
        if not leaving:
            yield [f"n{node}" for node in nodes], chance
        for _, target, share, doubles in leaving:
            yield from walk([*nodes, target], chance * share / weight, weight * (1 + doubles))

    written = [
        arc(f"n{source}", f"n{target}", f"{share} / w", set={"w": "2 * w"} if doubles else {})
        for source, target, share, doubles in arcs
    ]
    study = om.Study(models=[om.Graph(written, parameters={"w": 1})])
    expected = sorted(walk([0], 1.0, 1))
    found = sorted((path.nodes, path.probability) for path in study.risk().paths)
    assert [nodes for nodes, _ in found] == [nodes for nodes, _ in expected]
    assert [chance for _, chance in found] == pytest.approx([chance for _, chance in expected])
    for end, value in study.baseline().values.items():
        assert value == pytest.approx(sum(chance for nodes, chance in expected if nodes[-1] == end))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"arcs": [arc("s", "a"), arc("a", "b"), arc("b", "a", 0.5), arc("b", "e")]}, "cycle: a -> b -> a"),
        ({"arcs": [arc("s", "s")]}, 'node "s" is on a cycle'),
        ({"arcs": [arc("s", "a", 0.7), arc("s", "b", "0.2 * 2")]}, 'node "s": its branches sum to 1.1'),
        ({"arcs": [arc("s", "a", -0.1)]}, 'node "s".*between 0 and 1'),
        ({"arcs": [arc("s", "a", "log(-1)")]}, 'node "s".*between 0 and 1'),
        ({"arcs": [arc("s", "a"), arc("s", "b")]}, 'node "s".*only one can take what is left'),
        ({"arcs": [arc("s", "leak"), arc("laek", "b")]}, 'no arc leads to "s", "laek"'),
        ({"arcs": []}, "at least one arc"),
        ({"arcs": [arc("s", " ")]}, "needs a name"),
        ({"arcs": [arc("s", "a", "'x'")]}, "is text"),
        ({"arcs": [arc("s", "a", "kind")]}, "kind is text"),
        ({"arcs": [arc("s", "a", "p_lek")]}, 'did you mean "p_leak"'),
        ({"arcs": [arc("s", "a", call="other")]}, 'unknown model "other"'),
        ({"arcs": [arc("s", "a", call="tree")]}, "cycle"),
        ({"arcs": [arc("s", "a", "w", set={"w": 0.5})]}, 'use "with"'),
        (
            {"arcs": [arc("s", "a", 0.5, set={"w": 1}), arc("s", "a"), arc("a", "b", "w")]},
            "some of the paths",
        ),
        ({"arcs": [arc("s", "leak")], "consequences": {"leek": 1}}, 'did you mean "leak"'),
        ({"arcs": [arc("s", "leak")], "consequences": {"s": 1}}, '"s" has arcs out'),
        ({"arcs": [arc("s", "leak")], "consequences": {"leak": [1]}}, "consequences.leak"),
        ({"arcs": [arc("s", "leak")], "consequences": {"leak": "cost"}}, 'consequences.leak reads "cost"'),
        ({"stages": [{"name": "p_leak", "probability": 0.5}]}, "a name that the study uses"),
        ({"stages": [{"name": "a", "probability": 0.5}] * 2}, r'stages\[2\]: the name "a" is in use'),
        ({"stages": [{"name": "a"}]}, 'needs "name" and "probability"'),
        ({"stages": [{"name": "a", "probability": 0.5}], "ends": [{"name": "e", "when": "a"}]}, "the last"),
    ],
)
def test_a_bad_graph_is_refused_when_loaded(keys, words):
    inputs = {"p_leak": om.Beta(a=1, b=3), "kind": om.Discrete(values=["x", "y"])}
    with pytest.raises(om.StudyError, match=words):
        om.Study(inputs=inputs, models={"tree": keys})


def test_runs_whose_branches_sum_to_more_than_one_fail_and_name_the_node():
    graph = om.Graph([arc("valve", "open", "p"), arc("valve", "stuck", 0.25), arc("valve", "shut")])
    campaign = om.Study(inputs={"p": om.Uniform(min=0, max=1)}, models=[graph]).montecarlo(runs=400).campaign
    assert (campaign.ok == (campaign.columns["p"] <= 0.75)).all()
    assert 'node "valve" sum to more than 1' in campaign.message(int(np.argmin(campaign.ok)))
    assert campaign.good("shut") == pytest.approx(0.75 - campaign.good("p"))


def test_sweeps_elasticities_and_sensitivity_work_on_a_graph():
    graph = om.Graph([arc("s", "a", "p"), arc("s", "safe"), arc("a", "fire", "q**2"), arc("a", "safe")])
    study = om.Study(inputs={"p": om.Uniform(min=0, max=1), "q": om.Uniform(min=0, max=1)}, models=[graph])
    assert study.sweep("p", [0.2, 0.8]).to_dict()["sweeps"][0]["curves"][0]["outputs"]["fire"] == [0.05, 0.2]
    assert study.elasticity().to_dict()["elasticities"]["fire"]["q"]["elasticity"] == pytest.approx(2)
    # Var E[p q^2 | p] = 1/108, of a total variance of 1/15 - 1/36.
    first = study.sensitivity(method="sobol", runs=8192).to_dict()["indices"]["fire"]["p"]["first"]
    assert first == pytest.approx((1 / 108) / (1 / 15 - 1 / 36), abs=0.02)


def test_a_long_graph_needs_no_recursion_and_lists_no_paths():
    steps = sys.getrecursionlimit() + 200
    arcs = [arc(f"n{step}", f"n{step + 1}", chance) for step in range(steps) for chance in (0.5, 0.499)]
    assert at_baseline(om.Graph(arcs))[f"n{steps}"] == pytest.approx(0.999**steps)


def test_sixty_stages_with_a_travelling_count_give_the_binomial_tail():
    stages = [{"name": f"pump{n}", "probability": "p", "set": {"failed": "failed + 1"}} for n in range(60)]
    ends = [
        {"name": "flood", "when": "failed >= 20"},
        {"name": "wet", "when": "failed >= 1"},
        {"name": "dry"},
    ]
    values = at_baseline(om.Graph(stages=stages, ends=ends, parameters={"failed": 0}), constants={"p": 0.01})
    assert values["flood"] == pytest.approx(stats.binom.sf(19, 60, 0.01), rel=1e-9, abs=0)
    assert values["dry"] == pytest.approx(0.99**60)


def test_stages_may_branch_several_ways_stop_early_and_go_on_as_arcs():
    weather = [{"name": "gale", "probability": 0.1}, {"name": "breeze", "probability": 0.3}, {"name": "calm"}]
    stages = [
        {"name": "leak", "probability": 0.5, "otherwise": "safe"},
        {"branches": weather},
        {"name": "spark", "probability": "0.2 * calm + 0.1 * breeze", "to": "fire"},
    ]
    values = at_baseline(om.Graph([arc("end", "safe", 0.9), arc("end", "toxic")], stages=stages))
    assert values == pytest.approx({"fire": 0.075, "toxic": 0.0425, "safe": 0.8825})


def test_the_study_gives_a_parameter_on_paths_that_do_not_set_it():
    arcs = [
        arc("s", "m", 0.5, set={"p": "p / 2"}),
        arc("s", "m"),
        arc("m", "e", "p * k", **{"with": {"k": 2}}),
    ]
    assert at_baseline(om.Graph(arcs), inputs={"p": {"baseline": 0.4}})["e"] == pytest.approx(0.6)


@pytest.mark.parametrize(
    "damage",
    [
        {"formulas": {"p": "load * x / 10"}},
        {"curve": {"of": "load * x", "output": "p", "form": "piecewise", "points": [[0, 0], [10, 1]]}},
        {"table": {"of": ["load", "x"], "output": "p", "axes": [[0, 5], [0, 2]], "values": [[0, 0], [0, 1]]}},
        {"arcs": [arc("in", "p", "load * x / 10"), arc("in", "q")]},
        om.Function(lambda load, x: load * x / 10, outputs=["p"]),
        om.Function(lambda load, x: load * x / 10, outputs=["p"], vectorized=True),
    ],
)
def test_a_shared_arc_calls_any_model_with_each_paths_own_values(damage):
    models = {"tree": om.Graph(TWO_LOADS), "damage": damage}
    study = om.Study(inputs={"x": om.Uniform(min=1, max=2)}, models=models)
    assert study.outputs == ("broken", "whole")
    campaign = study.montecarlo(runs=50, jobs=1).campaign
    assert campaign.columns["broken"] == pytest.approx(0.25 * campaign.columns["x"])
    shares = [path.share for path in study.risk(runs=50, jobs=1).paths if path.nodes[-1] == "broken"]
    assert shares == pytest.approx([0.1, 0.9])


def test_a_called_model_runs_once_for_each_distinct_path_and_its_failures_are_told(tmp_path):
    def damage(load, x):
        with (tmp_path / "calls").open("a") as log:
            print(load, file=log)
        if load == 1 and x > 0.8:
            raise ValueError("too hard")
        return load * x / 10

    again = [*TWO_LOADS[:-1], arc("hit", "bent", "p / 2", call="damage"), TWO_LOADS[-1]]
    models = {"tree": om.Graph(again), "damage": om.Function(damage, outputs=["p"])}
    campaign = (
        om.Study(inputs={"x": om.Uniform(min=0, max=1)}, models=models).montecarlo(runs=20, jobs=1).campaign
    )
    assert (campaign.ok == (campaign.columns["x"] <= 0.8)).all()
    assert sorted((tmp_path / "calls").read_text().split()) == ["1.0"] * 20 + ["3.0"] * 16
    message = campaign.message(int(np.argmin(campaign.ok)))
    assert all(words in message for words in ('model "damage"', "too hard", "load=1"))


def test_a_called_program_keeps_its_paths_apart_and_its_rounding_reaches_the_ends(tmp_path):
    program = 'BEGIN { printf "p = %.4f\\n", {{load}} * {{x}} / 10 }'
    damage = {"command": ["awk", program], "outputs": {"p": {"after": "p ="}}}
    models = {"tree": om.Graph(TWO_LOADS), "damage": damage}
    study = om.Study(inputs={"x": om.Uniform(min=1, max=2)}, models=models, base=tmp_path)
    for _ in range(2):
        assert study.baseline(out=tmp_path / "out", keep=True, jobs=1).values["broken"] == pytest.approx(
            0.375
        )
    found = study.elasticity(jobs=1).to_dict()["elasticities"]["broken"]["x"]
    assert abs(found["elasticity"] - 1) <= found["error"] < 0.1
    assert found["error"] > 0.005


@needs("cc")
def test_a_crash_in_a_called_library_is_blamed_on_its_own_run(tmp_path):
    (tmp_path / "damage.c").write_text(
        "#include <stdlib.h>\n"
        "void damage(double *load, double *x, double *p) { if (*load > 2 && *x > 0.9) abort(); *p = *load * *x / 10; }"
    )
    damage = {"build": "cc -shared -fPIC damage.c -o damage.so", "library": "damage.so", "routine": "damage"}
    models = {
        "tree": om.Graph(TWO_LOADS),
        "damage": damage | {"arguments": ["load", "x", "p"], "outputs": ["p"]},
    }
    study = om.Study(inputs={"x": om.Uniform(min=0, max=1)}, models=models, base=tmp_path)
    campaign = study.montecarlo(runs=30, jobs=1).campaign
    assert (campaign.ok == (campaign.columns["x"] <= 0.9)).all()
    assert campaign.good("broken") == pytest.approx(0.25 * campaign.good("x"))


def test_a_graph_runs_where_only_the_assets_of_its_called_models_were_sent(tmp_path):
    home, away = tmp_path / "home", tmp_path / "away"
    home.mkdir()
    (home / "scale.dat").write_text("10")
    (home / "damage.sh").write_text('#!/bin/sh\nawk -v load="$1" \'{ print "P", load / $1 }\' scale.dat\n')
    (home / "damage.sh").chmod(0o755)
    damage = {
        "command": ["./damage.sh", "{{load}}"],
        "files": ["scale.dat"],
        "outputs": {"p": {"after": "P"}},
    }
    graph = om.Study(models={"tree": om.Graph(TWO_LOADS), "damage": damage}, base=home).models["tree"]
    graph.prepare()
    sent, paths = cloudpickle.dumps(graph), graph.assets()
    home.rename(away)
    moved = cloudpickle.loads(sent).relocated({path: away / path.name for path in paths})
    outcome = moved.run(Rows({}, np.array([1])), Context())
    assert outcome.values["broken"] == pytest.approx([0.25 * 0.1 + 0.75 * 0.3])


def test_every_change_to_a_graph_or_what_it_calls_changes_its_fingerprint():
    def fingerprint(load, formula, cost):
        arcs = [arc("start", "light", 0.25, set={"load": load}), *TWO_LOADS[1:]]
        models = {
            "tree": om.Graph(arcs, consequences={"broken": cost}),
            "damage": {"formulas": {"p": formula}},
        }
        return om.Study(models=models).models["tree"].fingerprint()

    cases = list(itertools.product([1.0, 2.0], ["load / 9", "load / 8"], [1, om.Exponential(mean=math.e)]))
    assert len({fingerprint(*case) for case in cases * 2}) == len(cases)


def test_nodes_may_be_numbers():
    graph = om.Graph([arc(1, 2, 0.25), arc("1", 3), arc(3, 2, 0.5), arc(3, 4)], consequences={"2": 8})
    result = om.Study(models=[graph]).risk()
    assert (result.ends, result.statistics["consequence"].mean) == ({"2": 0.625, "4": 0.375}, 5)
