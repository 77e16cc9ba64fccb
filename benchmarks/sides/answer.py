"""What the sides share."""

import json
import time

import numpy as np


def draw(runs):
    return np.random.default_rng(1).uniform(1, 2, (runs, 3))


def tell(x, y):
    """Print what the suite checks of y = a * b + c."""
    (a, b, c), y = np.asarray(x).T, np.asarray(y).ravel()
    print(json.dumps({"runs": len(y), "mean": y.mean(), "error": np.abs(y - (a * b + c)).max()}))


def timed(call, *arguments):
    started = time.perf_counter()
    result = call(*arguments)
    return result, time.perf_counter() - started
