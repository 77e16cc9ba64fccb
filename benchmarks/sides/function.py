"""Peers and the floor, calling a scalar function on one worker: ``function WAY RUNS``."""

import sys
from itertools import starmap

import numpy as np

from benchmarks.models.trivial import trivial
from benchmarks.sides.answer import draw, tell


def _block(rows):
    return np.fromiter(starmap(trivial, zip(*rows.T.tolist(), strict=True)), float, len(rows))


def loop(runs):
    x = draw(runs)
    return x, _block(x)


def openturns(runs):
    import openturns as ot

    def model(x):  # the arithmetic itself, to spare it a second call
        a, b, c = x
        return [a * b + c]

    x = ot.JointDistribution([ot.Uniform(1, 2)] * 3).getSample(runs)
    return x, ot.PythonFunction(3, 1, model)(x)


def joblib(runs):
    """A task per block. With n_jobs=1 joblib starts no process, so its pool has two and is given a task at a time."""
    from joblib import Parallel, delayed

    x = draw(runs)
    pool = Parallel(n_jobs=2, max_nbytes=None)
    with pool:
        blocks = np.array_split(x, max(runs // 200_000, 2))
        return x, np.concatenate([pool([delayed(_block)(rows)])[0] for rows in blocks])


if __name__ == "__main__":
    way, runs = sys.argv[1:]
    tell(*{"loop": loop, "openturns": openturns, "joblib": joblib}[way](int(runs)))
