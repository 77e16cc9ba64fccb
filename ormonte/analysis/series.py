"""Percentile bands over time, of curves whose times and lengths differ from run to run."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ormonte.analysis.histogram import round_edges
from ormonte.analysis.statistics import percentile_key

PERCENTILES = (2.5, 5, 25, 50, 75, 95, 97.5)
MOST_RUNS = 20_000
MOST_TIMES = 400


@dataclass(frozen=True, eq=False)
class Bands:
    """At each time, of the ``runs`` that reach it among the ``count`` summarised. No run is extrapolated."""

    count: int
    times: np.ndarray
    runs: np.ndarray
    mean: np.ndarray
    percentiles: dict[str, np.ndarray]


def bands(curves: Sequence[np.ndarray]) -> Bands:
    """Each curve has a row per point: time, value. It is read linearly between its points."""
    curves = [curve[np.argsort(curve[:, 0], kind="stable")] for curve in curves if len(curve)]
    times = _times(curves) if curves else np.empty(0)
    table = np.empty((len(times), len(curves)))
    for place, curve in enumerate(curves):
        table[:, place] = np.interp(times, curve[:, 0], curve[:, 1], left=np.nan, right=np.nan)
    table.sort(axis=1)
    runs = np.count_nonzero(~np.isnan(table), axis=1)
    mean, levels = np.full(len(times), np.nan), np.full((len(PERCENTILES), len(times)), np.nan)
    for place in np.flatnonzero(runs).tolist():
        mean[place] = (table[place, : runs[place]] / runs[place]).sum()
        ranks = np.array(PERCENTILES) / 100 * (runs[place] - 1)
        low, high = (table[place, rounded(ranks).astype(np.intp)] for rounded in (np.floor, np.ceil))
        levels[:, place] = np.clip(low * (1 - ranks % 1) + high * (ranks % 1), low, high)
    return Bands(
        len(curves), times, runs, mean, dict(zip(map(percentile_key, PERCENTILES), levels, strict=True))
    )


def _times(curves: Sequence[np.ndarray]) -> np.ndarray:
    """The times that the runs share, if they mostly do; otherwise round, evenly spaced ones."""
    first, last = min(curve[0, 0] for curve in curves), max(curve[-1, 0] for curve in curves)
    times, counts = np.unique(np.concatenate([curve[:, 0] for curve in curves[:500]]), return_counts=True)
    shared = counts >= min(len(curves), max(2, int(counts.max()) // 50))
    if counts[shared].sum() >= 0.75 * counts.sum():
        times = times[shared]
        times = times[:: -(-len(times) // MOST_TIMES)]
    elif len(times) > MOST_TIMES:
        times = np.array(round_edges(float(first), float(last), MOST_TIMES // 2))
    return np.unique(np.clip(np.concatenate(([first], times, [last])), first, last))
