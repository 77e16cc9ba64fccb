"""Intervals for smooth functions of means, by leaving out one group of runs at a time (Tukey 1958)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

Interval = tuple[float, float]


def student(freedom: int) -> float:
    """The half-width of a 95% interval, in standard errors."""
    from scipy.special import stdtrit

    return float(stdtrit(freedom, 0.975))


def half_width(left_out: np.ndarray) -> np.ndarray:
    """Half of the 95% interval, from the estimates (along the first axis) that each lack one group."""
    count = len(left_out)
    return np.asarray(student(count - 1) * np.sqrt((count - 1) * left_out.var(axis=0)))


def margin(statistic: Callable[..., np.ndarray], *terms: np.ndarray) -> float:
    """Half of the 95% interval of ``statistic(*means of terms)``. Infinite if it hangs on one group."""
    count = len(terms[0])
    if count < 2:
        return math.inf
    with np.errstate(all="ignore"):
        width = float(half_width(statistic(*((term.sum() - term) / (count - 1) for term in terms))))
    return width if math.isfinite(width) else math.inf


def within(value: float, below: float, above: float, low: float, high: float) -> Interval:
    """An interval around a value, cut to what the index can be, but never so as to leave the value out."""
    return float(min(value, max(value - below, low))), float(max(value, min(value + above, high)))


def is_constant(values: np.ndarray) -> bool:
    """Whether values differ by no more than the rounding of a few operations."""
    low, high = float(values.min()), float(values.max())
    return high - low <= 8 * np.finfo(float).eps * max(abs(low), abs(high))


def standardised(values: np.ndarray) -> np.ndarray:
    """Mean 0 and variance 1. Scaled first, so that neither 1e200 nor 1e-200 is lost in a square."""
    scaled = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
    scaled -= scaled.mean()
    return np.asarray(scaled / scaled.std())
