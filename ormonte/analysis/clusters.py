"""Where among the inputs the failed runs lie."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

_ALPHA = 0.01  # the chance of naming any input when failures are in truth at random
_MOST_VALUES = 2_000_000


@dataclass(frozen=True)
class Cluster:
    input: str
    side: str  # ">=", "<=" or "=="
    value: float
    failed: int  # the failed runs on that side
    runs: int  # all runs on that side


def clusters(
    columns: Mapping[str, np.ndarray], failed: np.ndarray, unordered: frozenset[str]
) -> list[Cluster]:
    """The cuts of single inputs that set failed runs apart from the others, the clearest first."""
    step = max(len(failed) * len(columns) // _MOST_VALUES, 1)
    found = []
    for name, column in columns.items():
        values, groups = np.unique(column[::step], return_inverse=True)
        total, bad = np.bincount(groups), np.bincount(groups, failed[::step])
        sides = [("==", total, bad)]
        if name not in unordered:
            sides = [
                ("<=", total.cumsum(), bad.cumsum()),
                (">=", total[::-1].cumsum()[::-1], bad[::-1].cumsum()[::-1]),
            ]
        best = (0.0, "", 0.0)
        for side, runs, hits in sides:
            evidence = _evidence(hits, runs, bad.sum(), total.sum())
            best = max(best, (float(evidence.max()), side, float(values[evidence.argmax()])))
        evidence_, side, value = best
        if evidence_ > math.log(2 * len(columns) * (1 + math.log(len(values))) / _ALPHA):
            inside = {"==": np.equal, "<=": np.less_equal, ">=": np.greater_equal}[side](column, value)
            found.append(
                (evidence_, Cluster(name, side, value, int(failed[inside].sum()), int(inside.sum())))
            )
    return [cluster for _, cluster in sorted(found, key=lambda item: -item[0])[:3]]


def _evidence(hits: np.ndarray, runs: np.ndarray, all_hits: float, all_runs: float) -> np.ndarray:
    """The log likelihood ratio of a higher failure rate inside a cut than outside (Kulldorff's scan, 1997)."""

    def fit(failed: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
        counts = np.array([failed, count - failed])
        return np.asarray((counts * np.log(np.maximum(counts, 1) / np.maximum(count, 1))).sum(0))

    ratio = fit(hits, runs) + fit(all_hits - hits, all_runs - runs) - fit(all_hits, all_runs)
    return np.where(hits * all_runs > all_hits * runs, ratio, 0.0)
