"""Slopes and elasticities from a baseline and a step to each side."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Elasticity:
    """(Δy/y)/(Δx/x) and Δy/Δx on each side, and their means. NaN where undefined."""

    elasticity: float
    low: float
    high: float
    slope: float
    error: float  # a bound on what rounding does to `elasticity`
    low_slope: float
    high_slope: float
    slope_error: float


def elasticity(x: Sequence[float], y: Sequence[float], errors: Sequence[float]) -> Elasticity:
    """Each argument holds the baseline, the low side and the high side. A side with no step or no y is left out."""
    sides = [side for side in (1, 2) if x[side] != x[0] and not math.isnan(y[side])]
    slopes = [(y[side] - y[0]) / (x[side] - x[0]) if side in sides else math.nan for side in (1, 2)]
    weights = {side: 1 / (x[side] - x[0]) / len(sides) for side in sides}
    slope = sum(slopes[side - 1] for side in sides) / len(sides) if sides else math.nan
    # With equal steps, the baseline's own error cancels in the mean of the two sides.
    spread = sum(abs(weight) * errors[side] for side, weight in weights.items())
    slope_error = spread + abs(sum(weights.values())) * errors[0] if sides else math.nan
    scale = x[0] / y[0] if x[0] and y[0] else math.nan
    error = abs(scale) * (slope_error + abs(slope) * errors[0] / abs(y[0] or 1))
    low, high = (scale * value + 0.0 for value in slopes)
    return Elasticity(
        scale * slope + 0.0, low, high, slope + 0.0, error, slopes[0] + 0.0, slopes[1] + 0.0, slope_error
    )
