"""Truncation far out and in narrow windows, where the textbook formulas lose every digit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

from ormonte.distributions import LogNormal, LogUniform, Normal

U = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
WINDOWS = [
    (8, np.inf),
    (40, np.inf),
    (40, 41),
    (40, 40.0001),
    (300, 301),
    (2e4, np.inf),
    (5, 5 + 1e-6),
    (0, 1e-12),
    (-1e-9, 1e-9),
    (-1e-4, 2e-4),
    (1, 1.001),
]


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("a", "b"), WINDOWS)
def test_window_agrees_with_quadrature(a, b, side):
    dist = Normal(mean=0, sd=1, min=a, max=b) if side > 0 else Normal(mean=0, sd=1, min=-b, max=-a)
    reach = min(b - a, 50 / max(a, 1))

    def integral(upper, power=0, centre=0.0):
        """Over the depth into the window, where the density is e^(-a t - t²/2) times a constant."""
        return integrate.quad(
            lambda t: (t - centre) ** power * np.exp(-a * t - t * t / 2), 0, upper, epsabs=0, epsrel=1e-11
        )[0]

    mass = integral(reach)
    x = dist.ppf(U if side > 0 else 1 - U)
    depth = side * x - a
    reached = np.array([integral(t) for t in depth]) / mass
    assert_allclose(reached, U, rtol=0, atol=2e-7)
    near, far = (dist.cdf, dist.sf)[::side]
    assert_allclose(near(x), reached, rtol=1e-6)
    assert_allclose(far(x), 1 - reached, rtol=1e-6)
    assert_allclose(dist.logpdf(x), -a * depth - depth**2 / 2 - np.log(mass), atol=1e-6)
    assert side * dist.median() - a == pytest.approx(depth[2], rel=1e-6)
    mean = integral(reach, 1) / mass
    assert side * dist.moments()[0] - a == pytest.approx(mean, rel=1e-6)
    assert dist.moments()[1] == pytest.approx(np.sqrt(integral(reach, 2, mean) / mass), rel=1e-6)


def test_runs_may_each_have_a_different_kind_of_window():
    low, high = np.array(WINDOWS).T
    together = Normal(mean=0, sd=1, min="a", max="b").given({"a": low, "b": high})
    apart = [Normal(mean=0, sd=1, min=a, max=b) for a, b in WINDOWS]
    x = together.ppf(0.3)
    assert_allclose(x, [dist.ppf(0.3) for dist in apart], rtol=1e-11)
    assert_allclose([together.cdf(x), 1 - together.sf(x)], 0.3, rtol=1e-6)
    assert_allclose(together.logpdf(x), [d.logpdf(v) for d, v in zip(apart, x, strict=True)])
    assert_allclose(together.moments()[1], [dist.moments()[1] for dist in apart], rtol=1e-9)


def test_the_open_tail_of_a_truncated_normal_keeps_its_digits():
    dist = Normal(mean=0, sd=1, min=-1)
    assert dist.ppf(1 - 2.0**-50) == pytest.approx(stats.norm.isf(2.0**-50 * stats.norm.sf(-1)), rel=1e-13)
    assert dist.sf(30) == pytest.approx(stats.norm.sf(30) / stats.norm.sf(-1), rel=1e-11, abs=0)


def test_lognormal_truncated_far_out():
    dist = LogNormal(median=1, sigma=0.1, min=np.exp(4))
    assert_allclose(np.log(dist.ppf(U)), stats.truncnorm(40, np.inf, 0, 0.1).ppf(U), rtol=1e-12)


def test_mean_of_a_heavy_truncated_lognormal():
    mean = np.exp(5**2 / 2) * stats.norm.cdf(5) / 0.5
    assert LogNormal(median=1, sigma=5, min=1).moments()[0] == pytest.approx(mean, rel=1e-9)


def test_loguniform_over_hundreds_of_decades():
    dist = LogUniform(min=1e-300, max=1e20)
    assert dist.ppf(0.5) == pytest.approx(1e-140, rel=1e-12, abs=0)
    length = 320 * np.log(10)
    assert_allclose(dist.moments(), [1e20 / length, 1e20 * np.sqrt(0.5 / length - length**-2)], rtol=1e-9)
