"""One contract, run over every family against scipy.stats or a closed form."""

import dataclasses
import json
import math
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from ormonte.distributions import FAMILIES, from_table

LN10 = math.log(10)
U = np.array([1e-9, 0.001, 0.03, 0.21, 0.37, 0.52, 0.77, 0.96, 0.999, 1 - 1e-7])


class Exp:
    """The law of e^X, from SciPy's law of X."""

    def __init__(self, log):
        self.log = log

    def ppf(self, u):
        return np.exp(self.log.ppf(u))

    def cdf(self, x):
        return self.log.cdf(np.log(x))

    def sf(self, x):
        return self.log.sf(np.log(x))

    def logpdf(self, x):
        return self.log.logpdf(np.log(x)) - np.log(x)

    def support(self):
        return np.exp(self.log.support())

    def mean(self, power=1):
        def integrand(t):
            return math.exp(power * t) * self.log.pdf(t)

        return integrate.quad(integrand, *self.log.support(), epsabs=0, epsrel=1e-9, limit=200)[0]

    def std(self):
        return math.sqrt(self.mean(2) - self.mean() ** 2)


def triangle(low, mode, high):
    return stats.triang((mode - low) / (high - low), low, high - low)


def bins(weights, edges):
    return stats.rv_histogram((np.array(weights), np.array(edges)), density=False)


def points(values, probabilities):
    return stats.rv_discrete(values=(values, probabilities))


CASES = [
    ({"dist": "constant", "value": 3}, points([3], [1])),
    ({"dist": "uniform", "min": -2, "max": 5}, stats.uniform(-2, 7)),
    ({"dist": "loguniform", "min": 1e-6, "max": 20}, stats.loguniform(1e-6, 20)),
    ({"dist": "integer", "min": -3, "max": 9}, stats.randint(-3, 10)),
    ({"dist": "triangular", "min": 100, "mode": 200, "max": 500}, triangle(100, 200, 500)),
    ({"dist": "triangular", "min": 1, "mode": 1, "max": 2}, triangle(1, 1, 2)),
    ({"dist": "triangular", "min": 1, "mode": 2, "max": 2}, triangle(1, 2, 2)),
    ({"dist": "logtriangular", "min": 0.5, "mode": 1, "max": 8}, Exp(triangle(*np.log([0.5, 1, 8])))),
    ({"dist": "pert", "min": 2, "mode": 4, "max": 10}, stats.beta(2, 4, 2, 8)),
    (
        {"dist": "trapezoidal", "min": 5, "left": 7, "right": 10, "max": 11},
        stats.trapezoid(2 / 6, 5 / 6, 5, 6),
    ),
    ({"dist": "trapezoidal", "min": 0, "left": 0, "right": 4, "max": 4}, stats.uniform(0, 4)),
    ({"dist": "normal", "mean": 60, "sd": 5}, stats.norm(60, 5)),
    ({"dist": "normal", "mean": 1, "sd": 2, "min": 0}, stats.truncnorm(-0.5, np.inf, 1, 2)),
    ({"dist": "normal", "mean": 1, "sd": 2, "max": -3}, stats.truncnorm(-np.inf, -2, 1, 2)),
    ({"dist": "normal", "mean": 1, "sd": 2, "min": 2, "max": 7}, stats.truncnorm(0.5, 3, 1, 2)),
    ({"dist": "lognormal", "median": 3, "sigma": 0.7}, stats.lognorm(0.7, scale=3)),
    ({"dist": "lognormal", "median": 0.054, "gsd": 1.859}, stats.lognorm(math.log(1.859), scale=0.054)),
    ({"dist": "lognormal", "mean": 10, "sd": 10}, stats.lognorm(math.log(2) ** 0.5, scale=50**0.5)),
    (
        {"dist": "lognormal", "median": 1, "sigma": 2, "min": 0.5, "max": 40},
        Exp(stats.truncnorm(math.log(0.5) / 2, math.log(40) / 2, 0, 2)),
    ),
    ({"dist": "beta", "a": 4, "b": 1}, stats.beta(4, 1)),
    ({"dist": "beta", "a": 2.5, "b": 3, "min": -1, "max": 4}, stats.beta(2.5, 3, -1, 5)),
    ({"dist": "gamma", "shape": 0.6, "scale": 3}, stats.gamma(0.6, scale=3)),
    ({"dist": "gamma", "shape": 8000, "rate": 2}, stats.gamma(8000, scale=0.5)),
    ({"dist": "weibull", "shape": 10.03, "scale": 269}, stats.weibull_min(10.03, scale=269)),
    ({"dist": "exponential", "rate": 4}, stats.expon(scale=0.25)),
    ({"dist": "exponential", "mean": 4}, stats.expon(scale=4)),
    ({"dist": "histogram", "weights": [1, 0, 2, 5], "min": 0, "max": 8}, bins([1, 0, 2, 5], [0, 2, 4, 6, 8])),
    ({"dist": "histogram", "weights": [3, 1], "edges": [1, 2, 10]}, bins([3, 1], [1, 2, 10])),
    (
        {"dist": "discrete", "values": [7, 2, 5, 2], "weights": [5, 1, 2, 2]},
        points([2, 5, 7], [0.3, 0.2, 0.5]),
    ),
    ({"dist": "discrete", "values": ["wet", "dry", "icy"]}, stats.randint(0, 3)),
    (
        {"dist": "expert-triangle", "modal": "L2", "mode": -2.7},
        Exp(triangle(-3 * LN10, -2.7 * LN10, -2 * LN10)),
    ),
    (  # shoulders that lie on the lines to the peak make a plain triangle
        {"dist": "expert-quasi-triangle", "modal": "L3", "mode": -4, "leftmost": "L4", "rightmost": "L2"}
        | {"left": 0.125, "right": 0.125},
        Exp(triangle(-6 * LN10, -4 * LN10, -2 * LN10)),
    ),
    (
        {"dist": "expert-classes", "probabilities": [0, 0.6, 0.4, 0, 0]},
        Exp(bins([0.4, 0.6], [-5 * LN10, -3 * LN10, -2 * LN10])),
    ),
    ({"dist": "expert-normal", "mean": -9, "sd": 0.3}, stats.lognorm(0.3 * LN10, scale=1e-9)),
    ({"dist": "expert-known", "value": 0}, points([1], [1])),
]
each_case = pytest.mark.parametrize(("table", "oracle"), CASES, ids=[table["dist"] for table, _ in CASES])


def test_every_family_is_under_contract():
    assert {table["dist"] for table, _ in CASES} == set(FAMILIES) - {"empirical"}


@each_case
def test_functions_agree_with_scipy(table, oracle):
    dist = from_table(table)
    x = oracle.ppf(U)
    assert_allclose(dist.ppf(U), x, rtol=1e-9, atol=1e-14)
    assert_allclose(dist.cdf(x), oracle.cdf(x), rtol=1e-6)
    assert_allclose(dist.sf(x), oracle.sf(x), rtol=1e-6, atol=1e-15)
    assert_allclose(dist.logpdf(x), (oracle.logpmf if dist.discrete else oracle.logpdf)(x), atol=1e-6)
    assert_allclose(dist.moments(), (oracle.mean(), oracle.std()), rtol=1e-7)
    assert dist.median() == pytest.approx(oracle.ppf(0.5), rel=1e-12)
    assert_allclose(
        dist.support, (0, 1) if table["dist"] == "expert-normal" else oracle.support(), rtol=1e-14
    )


@each_case
def test_ends_and_what_lies_beyond(table, oracle):
    dist = from_table(table)
    low, high = dist.support
    assert_allclose(dist.ppf([0, 1]), [low, high], rtol=1e-13, atol=1e-14)
    extremes = dist.ppf([2.0**-54, 1 - 2.0**-53])
    assert np.isfinite(extremes).all() and low <= extremes[0] <= extremes[1] <= high
    outside = [-np.inf, low - 1, high + 1, np.inf]
    assert_array_equal(dist.cdf(outside), [0, 0, 1, 1])
    assert_array_equal(dist.sf(outside), [1, 1, 0, 0])
    assert np.isneginf(dist.logpdf(outside)).all()
    assert np.isnan(
        [*dist.ppf([-0.1, 1.1, np.nan]), dist.cdf(np.nan), dist.sf(np.nan), dist.logpdf(np.nan)]
    ).all()


@each_case
def test_shapes_are_kept_and_blocks_do_not_show(table, oracle):
    dist = from_table(table)
    u = (np.arange(20_000) + 0.5) / 20_000
    values = dist.ppf(u)
    assert (np.diff(values) >= 0).all()
    assert_array_equal(dist.ppf(u[::100].reshape(20, 10)), values[::100].reshape(20, 10))
    assert isinstance(dist.ppf(0.3), float) and isinstance(dist.cdf(1), float)
    assert dist.ppf([]).shape == (0,)


@each_case
def test_atoms_are_the_whole_of_a_discrete_law(table, oracle):
    dist = from_table(table)
    assert dist.integer == (table["dist"] == "integer")
    assert (dist.atoms() is not None) == dist.discrete == hasattr(oracle, "pmf")
    if dist.discrete:
        values, probabilities = dist.atoms()
        assert_allclose(probabilities, oracle.pmf(values))
        assert probabilities.sum() == pytest.approx(1)
        assert_array_equal(dist.ppf(dist.cdf(values)), values)


@each_case
def test_is_an_immutable_value(table, oracle):
    dist = from_table(table)
    assert json.loads(json.dumps(dist.to_dict(), allow_nan=False)) == table
    copy = pickle.loads(pickle.dumps(dist))
    assert copy == dist and hash(copy) == hash(dist) and copy.ppf(0.3) == dist.ppf(0.3)
    assert eval(repr(dist), {type(dist).__name__: type(dist)}) == dist
    with pytest.raises(dataclasses.FrozenInstanceError):
        dist.mean = 1


@each_case
def test_formulas_give_each_run_its_own_law(table, oracle):
    def scaled(factor):
        """The table with its numbers times a factor, or times the name of one."""

        def times(value):
            if isinstance(value, list):
                return [times(item) for item in value]
            return f"{value!r} * k" if factor == "k" else value * factor

        fixed = ("dist", "values", "modal", "leftmost", "rightmost")
        return {key: value if key in fixed else times(value) for key, value in table.items()}

    factors = np.array([1.0, 2.0, 3.0] if table["dist"] == "integer" else [1.0, 0.996, 1.004])
    keyed = from_table(scaled("k"))
    assert keyed.needs == (() if table.keys() == {"dist", "values"} else ("k",))
    together, apart = keyed.given({"k": factors}), [from_table(scaled(float(k))) for k in factors]
    u = np.array([0.15, 0.55, 0.9])
    x = together.ppf(u)
    for name, at in (("ppf", u), ("cdf", x), ("sf", x), ("logpdf", x)):
        expected = [getattr(dist, name)(item) for dist, item in zip(apart, at, strict=True)]
        assert_allclose(getattr(together, name)(at), expected, rtol=1e-12)
    assert_allclose(together.ppf(0.4), [dist.ppf(0.4) for dist in apart], rtol=1e-12)
    assert_allclose(together.median(), [dist.median() for dist in apart], rtol=1e-12)
    for place in (0, 1):
        assert_allclose(together.moments()[place], [dist.moments()[place] for dist in apart], rtol=1e-10)
        assert_allclose(together.support[place], [dist.support[place] for dist in apart], rtol=1e-12)


BELL = {"dist": "normal", "mean": 1, "sd": 0.08}
ORMONTE = {
    "ALPH1": (
        {"dist": "triangular", "min": 100, "mode": 200, "max": 500},
        266.667,
        84.984,
        [144.72, 255.05, 422.54],
    ),
    "BETA3": ({"dist": "uniform", "min": 6, "max": 12}, 9, 1.7321, [6.3, 9, 11.7]),
    "ZETA5": (BELL | {"max": 1.2}, 0.99859, 0.07820, [0.8682, 0.9994, 1.1272]),
    "EXP6": (
        {"dist": "logtriangular", "min": 0.5, "mode": 1, "max": 2},
        1.04068,
        0.29622,
        [0.6225, 1, 1.6063],
    ),
    "GAMMA7": (
        {"dist": "trapezoidal", "min": 5, "left": 7, "right": 10, "max": 11},
        8.2222,
        1.3766,
        [5.949, 8.25, 10.329],
    ),
    "GAMMA8": ({"dist": "lognormal", "median": 10, "sigma": 0.2}, 10.2020, 2.0610, [7.197, 10, 13.895]),
    "PHI9": (
        {"dist": "histogram", "weights": [1, 2, 4, 2, 1], "min": 5, "max": 30},
        17.5,
        5.6642,
        [7.5, 17.5, 27.5],
    ),
    "EPS10": (BELL | {"min": 0.8}, 1.00141, 0.07820, [0.8728, 1.0006, 1.1318]),
    "NUM11": (BELL | {"min": 0.9, "max": 1.15}, 1.01054, 0.06035, [0.9167, 1.0076, 1.1160]),
}


@pytest.mark.parametrize(("table", "mean", "sd", "percentiles"), ORMONTE.values(), ids=ORMONTE)
def test_ormonte_example_inputs(table, mean, sd, percentiles):
    """The inputs of Williams and Hudson's example; the figures are from closed forms and quadrature."""
    dist = from_table(table)
    assert_allclose(dist.moments(), (mean, sd), rtol=1e-4)
    assert_allclose(dist.ppf([0.05, 0.5, 0.95]), percentiles, rtol=1e-4)


def test_common_medians_need_no_scipy():
    script = """
import sys
from ormonte.distributions import *
for dist in (Normal(mean=1, sd=2), Normal(mean=1, sd=2, min=0), Normal(percentiles=[[10, 4], [90, 8]]),
             Triangular(min=0, mode=1, max=3), Uniform(min=0, max=1), LogNormal(median=2, gsd=3)):
    print(dist.median(), *dist.support)
assert "scipy" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    medians = [float(line.split()[0]) for line in done.stdout.splitlines()]
    assert_allclose(medians, [1, stats.truncnorm(-0.5, np.inf, 1, 2).median(), 6, 3 - 3**0.5, 0.5, 2])
