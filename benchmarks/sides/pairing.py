"""Rank pairing of 20 columns: ``pairing WAY RUNS``."""

import json
import sys

import numpy as np
from scipy.special import ndtri

from benchmarks.sides.answer import timed

COUNT = 20
TARGET = 0.6 ** np.abs(np.subtract.outer(np.arange(COUNT), np.arange(COUNT)))


def ormonte(columns):
    from ormonte.sampling.pairing import pair

    return pair(list(columns), TARGET).columns


def textbook(columns):
    """Iman and Conover (1982): shuffled normal scores are given the correlations, and lend their ranks."""
    runs, rng = columns.shape[1], np.random.default_rng(2)
    normal = ndtri(np.arange(1, runs + 1) / (runs + 1))
    scores = np.array([rng.permutation(normal) for _ in columns])
    mix = np.linalg.cholesky(TARGET) @ np.linalg.inv(np.linalg.cholesky(np.corrcoef(scores)))
    paired = np.empty_like(columns)
    for new, old, key in zip(paired, columns, mix @ scores, strict=True):
        new[np.argsort(key)] = np.sort(old)
    return paired


if __name__ == "__main__":
    call = {"ormonte": ormonte, "textbook": textbook}[sys.argv[1]]
    columns = np.random.default_rng(1).lognormal(size=(COUNT, int(sys.argv[2])))
    call(columns[:, :200].copy())
    paired, seconds = timed(call, columns.copy())
    error = np.abs(np.corrcoef(np.argsort(np.argsort(paired))) - TARGET).max()
    kept = np.array_equal(np.sort(paired), np.sort(columns))
    print(json.dumps({"figures": {"seconds": seconds, "error": error}, "kept": kept}))
