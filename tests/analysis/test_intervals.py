"""Intervals against SciPy's distributions, printed sample sizes, and their own promised coverage."""

import math

import numpy as np
import pytest
from scipy import stats

from ormonte.analysis import intervals
from ormonte.analysis.sample_size import StopRule, running_mean, wilks_limits
from ormonte.analysis.statistics import describe


@pytest.mark.parametrize("freedom", [1, 2, 3, 4, 7, 29, 100, 499, 500, 10**7])
def test_student_quantile(freedom):
    assert intervals.student(freedom) == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-10)


@pytest.mark.parametrize("runs", [1, 2, 5, 59, 1000, 10**5, 10**7])
def test_probability_interval_is_clopper_pearson(runs):
    for count in {0, 1, min(3, runs), runs // 50, runs // 2, runs - 1, runs}:
        low = stats.beta.ppf(0.025, count, runs - count + 1) if count else 0
        high = stats.beta.ppf(0.975, count + 1, runs - count) if count < runs else 1
        assert intervals.probability_interval(count, runs) == pytest.approx((low, high), rel=1e-7, abs=0)


@pytest.mark.parametrize("runs", [1, 6, 30, 72, 1000, 10**6])
@pytest.mark.parametrize("fraction", [0.025, 0.05, 0.5, 0.95, 0.999])
def test_percentile_ranks_are_the_tightest_that_keep_each_tail(runs, fraction):
    low, high = intervals.percentile_ranks(runs, fraction)
    below = stats.binom(runs, fraction)
    assert below.cdf(low - 1) <= 0.025 < below.cdf(low)
    assert below.sf(high - 1) <= 0.025 <= below.sf(high - 2)


def test_wilks_sample_sizes():
    assert [intervals.wilks_runs(order=order) for order in (1, 2, 3)] == [59, 93, 124]
    assert [intervals.wilks_order(runs) for runs in (58, 59, 92, 93, 123, 124)] == [0, 1, 1, 2, 2, 3]
    assert intervals.wilks_runs(0.99, 0.99) == math.ceil(math.log(0.01) / math.log(0.99))


def test_failed_runs_count_against_both_wilks_limits():
    good = np.arange(1.0, 101)
    limits = [wilks_limits(good, failed, 0.95, 0.95, 3) for failed in (0, 2, 3)]
    assert [(each.lower, each.upper) for each in limits[:2]] == [(3, 98), (1, 100)]
    assert math.isnan(limits[2].upper)


def test_pilot_rule_gives_the_printed_sizes():
    assert round(intervals.runs_for_mean(sd=1, tolerance=0.1)) == 384
    assert round(intervals.runs_for_mean(sd=12, tolerance=2)) == 138


def test_a_pilot_that_never_varied_does_not_stop_the_rule():
    rule = StopRule("y", "mean", absolute=0.01)
    assert not rule.assess(np.zeros(30)).met
    assert rule.assess(np.zeros(300)).met


def test_running_mean_is_the_mean_of_the_first_runs():
    values = np.random.default_rng(1).gamma(2, size=5000) + 1e6
    sizes, means, errors = running_mean(values, values.mean(), values.std())
    assert means == pytest.approx([values[:size].mean() for size in sizes], abs=1e-8)
    assert errors == pytest.approx([stats.t.ppf(0.975, n - 1) * stats.sem(values[:n]) for n in sizes])


TRUTH = stats.gamma(4)
TRIALS, RUNS = 1000, 200


def coverage(summaries):
    truths = (TRUTH.mean(), TRUTH.ppf(0.5), TRUTH.ppf(0.95), TRUTH.sf(7), TRUTH.sf(14))
    ends = np.array(
        [
            (
                each.mean_ci,
                each.percentile_ci["50"],
                each.percentile_ci["95"],
                *(e.ci for e in each.exceedance),
            )
            for each in summaries
        ]
    )
    return ((ends[..., 0] <= truths) & (truths <= ends[..., 1])).mean(axis=0)


def test_intervals_cover_95_percent_of_random_samples():
    """Nine samples in ten have no run above 14. The margin is three standard errors of 1,000 trials."""
    samples = np.random.default_rng(7).gamma(4, size=(TRIALS, RUNS))
    covered = coverage(describe(sample, thresholds=(7, 14)) for sample in samples)
    assert (covered > 0.93).all()
    assert (covered[:4] < 0.985).all()


def test_intervals_are_conservative_for_a_latin_hypercube():
    strata = (np.arange(RUNS) + np.random.default_rng(7).random((200, RUNS))) / RUNS
    assert (coverage(describe(sample, thresholds=(7, 14)) for sample in TRUTH.ppf(strata)) > 0.99).all()


def test_weighted_intervals_cover_under_importance_sampling():
    proposal = stats.gamma(2, scale=3)
    samples = proposal.rvs((400, 500), random_state=np.random.default_rng(7))
    weights = TRUTH.pdf(samples) / proposal.pdf(samples)
    covered = coverage(
        describe(x, thresholds=(7, 14), weights=w) for x, w in zip(samples, weights, strict=True)
    )
    assert ((covered > 0.915) & (covered < 0.99)).all()


def test_wilks_limit_holds_at_its_confidence():
    samples = np.random.default_rng(7).random((3000, 93))
    held = np.mean([wilks_limits(sample, 0, 0.95, 0.95, 2).upper >= 0.95 for sample in samples])
    assert held == pytest.approx(0.95, abs=0.012)
