"""Intervals for smooth functions of means, by leaving out one group of runs at a time (Tukey 1958)."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ormonte.analysis.intervals import Interval, student


def half_width(left_out: np.ndarray) -> np.ndarray:
    """Half of the 95% interval, from the estimates (along the first axis) that each lack one group."""
    count = len(left_out)
    return np.asarray(student(count - 1) * np.sqrt((count - 1) * left_out.var(axis=0)))


def margin(statistic: Callable[..., np.ndarray], *terms: np.ndarray) -> float:
    """Half of the 95% interval of ``statistic(*means of terms)``. Infinite if it hangs on one group.

    Where a few groups give most of the spread, it is itself poorly known: Satterthwaite's degrees of freedom,
    from the kurtosis, allow for that.
    """
    count = len(terms[0])
    if count < 2:
        return math.inf
    with np.errstate(all="ignore"):
        left_out = statistic(*((term.sum() - term) / (count - 1) for term in terms))
        squares = (left_out - left_out.mean()) ** 2
        spread = float(squares.mean())
        if not 0 < spread < math.inf:
            return 0.0 if spread == 0 else math.inf
        freedom = min(count - 1, 2 * count / (squares / spread).var())
    return student(int(freedom)) * math.sqrt((count - 1) * spread)


def within(value: float, below: float, above: float, low: float, high: float) -> Interval:
    """An interval around a value, cut to what the index can be, but never so as to leave the value out.

    A value that the index cannot have is known to be in error, so the margins start from the nearest it can.
    """
    possible = min(max(value, low), high)
    return float(min(value, max(possible - below, low))), float(max(value, min(possible + above, high)))


def is_constant(values: np.ndarray) -> bool:
    """Whether values differ by no more than the rounding of a few operations."""
    low, high = float(values.min()), float(values.max())
    return high - low <= 8 * math.ulp(1.0) * max(abs(low), abs(high))


def standardised(values: np.ndarray) -> np.ndarray:
    """Mean 0 and variance 1. Scaled first, so that neither 1e200 nor 1e-200 is lost in a square."""
    scaled = np.ldexp(values, -np.frexp(np.abs(values).max())[1])
    scaled -= scaled.mean()
    return np.asarray(scaled / scaled.std())
