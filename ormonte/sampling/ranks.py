"""Ranks and rank correlations. Tied values share the mean of their ranks."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_BLOCK_ITEMS = 1 << 19


def spearman(columns: Sequence[np.ndarray]) -> np.ndarray:
    """The matrix of rank correlations; NaN for a column that never varies."""
    ranks = np.empty((len(columns), len(columns[0]) if len(columns) else 0))
    for row, values in zip(ranks, map(np.asarray, columns), strict=True):
        _rank_into(row, values)
    return correlations(products(ranks))


def rank_fractions(values: np.ndarray) -> np.ndarray:
    """Each value's place in (0, 1): its rank, less a half, over their number."""
    ranks = np.empty(len(values))
    _rank_into(ranks, values)
    return (ranks + len(values) / 2) / len(values)


def _rank_into(ranks: np.ndarray, values: np.ndarray) -> None:
    order = np.argsort(values)
    ranks[order] = centred_ranks(values[order])


def centred_ranks(rising: np.ndarray) -> np.ndarray:
    """The ranks of sorted values, less their mean."""
    count = rising.size
    steps = rising[1:] != rising[:-1]
    if steps.all():
        return np.arange(count) - (count - 1) / 2
    bounds = np.concatenate([[0], np.flatnonzero(steps) + 1, [count]])
    return np.repeat((bounds[:-1] + bounds[1:] - count) / 2, np.diff(bounds))


def products(rows: np.ndarray) -> np.ndarray:
    """rows @ rows.T, summed in double precision whatever the rows' own.

    Ranks are halves, so up to about 200,000 runs the sums are exact, and the same in any order.
    """
    total = np.zeros((len(rows), len(rows)))
    step = max(1024, _BLOCK_ITEMS // max(len(rows), 1))
    for start in range(0, rows.shape[1], step):
        block = rows[:, start : start + step].astype(float, copy=False)
        total += block @ block.T
    return total


def correlations(sums: np.ndarray) -> np.ndarray:
    """Correlations from the sums of products of centred values."""
    with np.errstate(invalid="ignore"):
        return np.clip(sums / np.sqrt(np.outer(sums.diagonal(), sums.diagonal())), -1.0, 1.0)


def argsort_roughly(keys: np.ndarray) -> np.ndarray:
    """The order of single-precision keys. Each carries its index in its spare bits: sorting beats argsort."""
    packed = keys.astype(np.float64)
    bits, mask = packed.view(np.int64), (1 << keys.size.bit_length()) - 1
    bits &= ~mask
    bits |= np.arange(keys.size)
    packed.sort()
    bits &= mask
    return bits
