"""Spearman, partial rank correlation and standardised rank regression (Helton and Davis 2003)."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ormonte.analysis.jackknife import half_width

_BLOCKS = 50
_NOTHING = 1e-10  # a share of variance that is only rounding


@dataclass(frozen=True)
class RankFit:
    """The arrays are measures (Spearman, PRCC, SRRC) by inputs by outputs, with NaN where undefined."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    r2: np.ndarray  # per output


def fit(inputs: Sequence[np.ndarray], outputs: Sequence[np.ndarray], random: np.random.Generator) -> RankFit:
    """From columns of ranks, none constant. Intervals leave out one random block of runs at a time.

    Normal-theory intervals would be too narrow: what a code's regression leaves over is far from even noise.
    """
    rows, count = len(outputs[0]), len(inputs)
    order = random.permutation(rows)
    edges = np.linspace(0, rows, min(rows, _BLOCKS) + 1).astype(int)
    products = []
    for start, end in itertools.pairwise(edges):
        block = np.sort(order[start:end])
        table = np.array([np.ones(len(block)), *(column[block] - 0.5 for column in (*inputs, *outputs))])
        products.append(table @ table.T)
    whole = np.sum(products, axis=0)
    value, r2 = _measures(whole, count)
    left_out = np.array([_measures(whole - part, count)[0] for part in products])
    # Correlations are nearer to normal, and stay inside (-1, 1), on Fisher's scale.
    centre = value.copy()
    for correlations in (centre[:2], left_out[:, :2]):
        correlations[...] = np.arctanh(np.clip(correlations, -1 + 1e-15, 1 - 1e-15))
    half = half_width(left_out)
    half[:2] = np.where(np.isnan(half[:2]), np.inf, half[:2])
    low, high = centre - half, centre + half
    low[:2], high[:2] = np.tanh(low[:2]), np.tanh(high[:2])
    return RankFit(value, np.minimum(low, value), np.maximum(high, value), r2)


def _measures(products: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    rows, sums = products[0, 0], products[0, 1:]
    covariance = products[1:, 1:] - np.outer(sums, sums) / rows
    varies = np.diag(covariance) > _NOTHING
    spread = np.sqrt(np.where(varies, np.diag(covariance), np.inf))
    correlation = np.clip(covariance / np.outer(spread, spread), -1, 1)
    spearman = correlation[:count, count:]
    measures = np.full((3, *spearman.shape), np.nan)
    measures[0] = spearman
    r2 = np.full(spearman.shape[1], np.nan)
    if rows > count + 2:
        sizes, directions = np.linalg.eigh(correlation[:count, :count])
        real = sizes > _NOTHING
        inverse = directions[:, real] / sizes[real] @ directions[:, real].T
        srrc = inverse @ spearman
        r2 = np.clip((srrc * spearman).sum(axis=0), 0, 1)
        own = srrc**2 / np.maximum(np.diag(inverse), _NOTHING)[:, None]  # what R² loses without the input
        left = own + 1 - r2
        measures[1] = np.sign(srrc) * np.sqrt(own / np.where(left > _NOTHING, left, np.inf))
        measures[2] = srrc
        measures[1:, (directions[:, ~real] ** 2).sum(axis=1) > 1e-8] = np.nan  # fixed by the other inputs
    measures[:, ~varies[:count]] = np.nan
    measures[:, :, ~varies[count:]] = np.nan
    return measures, r2
