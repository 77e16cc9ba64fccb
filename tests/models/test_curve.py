import numpy as np
import pytest
from scipy import stats

import ormonte as om
from ormonte.models.base import Context, Rows

POINTS = [[200, 0.05], [300, 0.95]]
BOUNDS = {"lower": [[0, 0], [10, 0.2]], "upper": [[0, 0], [10, 1]], "draw": "u"}


def run(model, **columns):
    arrays = np.broadcast_arrays(*(np.atleast_1d(np.asarray(column, float)) for column in columns.values()))
    return model.run(Rows(dict(zip(columns, arrays, strict=True)), np.arange(len(arrays[0])) + 1), Context())


def curve(form, points=POINTS, **keys):
    return om.Curve(of="x", output="p", form=form, points=points, **keys)


@pytest.mark.parametrize(
    ("form", "law"),
    [
        ("weibull", stats.weibull_min(10.0314, scale=268.918)),
        ("lognormal", stats.lognorm(np.log(1.5) / 2 / 1.6448536, scale=np.sqrt(60000))),
        ("logistic", stats.logistic(250, 50 / np.log(19))),
    ],
)
def test_a_curve_is_the_distribution_function_through_its_points(form, law):
    loads = [-1e9, 0, 20, 150, 200, 250, 300, 1e300]
    with np.errstate(over="ignore"):
        expected = law.cdf(loads)
    assert run(curve(form), x=loads).values["p"] == pytest.approx(expected, rel=2e-4, abs=0)


def test_a_piecewise_curve_holds_its_ends_and_may_step():
    model = curve("piecewise", [[1, 0.1], [2, 0.3], [2, 0.8], [4, 1]])
    assert run(model, x=[0, 1.5, 2, 3, 9]).values["p"] == pytest.approx([0.1, 0.2, 0.8, 0.9, 1])


@pytest.mark.parametrize("form", ["weibull", "lognormal", "logistic", "piecewise"])
def test_points_may_be_formulas_and_bad_ones_fail_their_run(form):
    outcome = run(curve(form, [["c", 0.05], [300, 0.95]]), x=[100, 250, 100], c=[100, 250, 400])
    assert outcome.values["p"][:2] == pytest.approx(0.05)
    assert list(outcome.failures) == [2]


def test_more_points_than_a_form_can_meet_give_a_warning():
    on_it = [[load, stats.weibull_min.cdf(load, 3, scale=2)] for load in (1, 2, 3)]
    assert not run(curve("weibull", on_it), x=1).warnings
    assert "no weibull curve passes" in run(curve("weibull", [*on_it, [2.5, 0.5]]), x=1).warnings[0]


def test_an_uncertain_curve_is_a_quantile_between_its_bounds():
    u = np.linspace(0, 1, 21)
    uniform = run(curve("piecewise", None, **BOUNDS), x=5, u=u)
    assert uniform.values["p"] == pytest.approx(stats.uniform.ppf(u, 0.1, 0.4))
    triangular = curve("piecewise", [[0, 0], [10, 0.4]], **BOUNDS)
    assert run(triangular, x=5, u=u).values["p"] == pytest.approx(stats.triang.ppf(u, 0.25, 0.1, 0.4))
    assert (run(triangular, x=0, u=u).values["p"] == 0).all()
    assert "u must be from 0 to 1" in run(triangular, x=5, u=1.5).failures[0].reason
    assert "cross" in run(curve("piecewise", [[0, 0], [10, 0.1]], **BOUNDS), x=5, u=u).warnings[0]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"points": [[200, 5], [300, 95]]}, "probabilities above 0 and below 1"),
        ({"points": [[0, 0.05], [300, 0.95]]}, "loads above 0"),
        ({"points": [[200, 0.95], [300, 0.05]]}, "rises with the load"),
        ({"points": [[200, 0.05], [200, 0.95]]}, "rises with the load"),
        ({"points": [[200, 0.05]]}, "at least 2"),
        ({"points": None}, '"points" is missing'),
        ({"form": "weibul"}, 'did you mean "weibull"'),
        ({"form": "piecewise", "points": [[2, 0.1], [1, 0.2]]}, "rising order"),
        ({"lower": POINTS, "upper": POINTS}, '"draw" is missing'),
        ({"lower": [[100, 0.05], [150, 0.95]], "upper": POINTS, "draw": "u"}, "swap them"),
        (
            {"points": None, "lower": POINTS, "upper": POINTS, "draw": "u", "between": "triangular"},
            "its mode",
        ),
    ],
)
def test_a_bad_curve_is_refused(keys, words):
    with pytest.raises(om.StudyError, match=words):
        curve(**{"form": "weibull", **keys})
