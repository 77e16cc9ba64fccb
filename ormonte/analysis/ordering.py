"""Exact order statistics of a long column, in a few passes over it in place of a sort."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

CHUNK = 1 << 15  # rows whose temporaries stay in the processor's cache
FEWEST = 50_000  # a shorter column is simply sorted
_BUCKETS = 1 << 13


# A value's bucket. A larger value is never in an earlier one, which is all that exactness needs.
Scale = Callable[[np.ndarray, float, float], np.ndarray]


def _by_size(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return ((values - low) * ((_BUCKETS - 1) / (high - low))).astype(np.intp)


def _by_bits(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """For positive values over many decades: their bits, read as integers, rise about as their logarithms."""
    first, last = np.array([low, high]).view(np.int64)
    return np.asarray((values.view(np.int64) - first) // ((last - first) // _BUCKETS + 1))


class Bucketed:
    """Answers as the sorted column would. It counts values in buckets, and sorts those asked about.

    Each question that opens a new bucket costs a pass, so ask for many places at once.
    """

    def __init__(self, values: np.ndarray, low: float, high: float, scale: Scale) -> None:
        self._values, self._low, self._high, self._scale = values, low, high, scale
        self._ids = np.empty(len(values), np.uint16)
        self._counts = np.zeros(_BUCKETS, np.intp)
        for part in chunks(len(values)):
            self._ids[part] = ids = self._bucket(values[part])
            self._counts += np.bincount(ids, minlength=_BUCKETS)
        self._ends = np.cumsum(self._counts)
        self._open = np.zeros(_BUCKETS, bool)
        self._held = values[:0]  # the open buckets' values, sorted
        self._skipped = self._ends  # per bucket, the values up to its end that are not held

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, places: Any) -> Any:
        places = np.asarray(places) % len(self)
        skipped = self._skipped_before(self._ends.searchsorted(places, "right"))
        return self._held[places - skipped]

    def searchsorted(self, values: Any, side: Literal["left", "right"] = "left") -> Any:
        skipped = self._skipped_before(self._bucket(np.fmax(np.fmin(values, self._high), self._low)))
        return self._held.searchsorted(values, side) + skipped

    def _bucket(self, values: np.ndarray) -> np.ndarray:
        return self._scale(np.asarray(values), self._low, self._high)

    def _skipped_before(self, buckets: Any) -> Any:
        if not self._open[buckets].all():
            self._open[buckets] = True
            found = [self._values[part][self._open.take(self._ids[part])] for part in chunks(len(self))]
            self._held = np.concatenate(found)
            self._held.sort()
            self._skipped = np.cumsum(self._counts * ~self._open)
        return self._skipped[buckets]


Ordered = np.ndarray | Bucketed


def chunks(size: int) -> list[slice]:
    return [slice(start, start + CHUNK) for start in range(0, size, CHUNK)]


def ordered(values: np.ndarray) -> Ordered:
    """The values in rising order, without NaN."""
    if len(values) >= FEWEST:
        low, high = float(values.min()), float(values.max())
        if low == high:
            return values
        if 1e-300 < high - low < math.inf:
            # Where most values share a bucket or a few, each pass would sort nearly all of them.
            probe = np.sort(values[:: len(values) // 1000])
            scales = (_by_size, _by_bits) if low > 0 else (_by_size,)
            spread = {scale: np.count_nonzero(np.diff(scale(probe, low, high))) for scale in scales}
            if spread[best := max(spread, key=spread.__getitem__)] > 100:
                return Bucketed(values, low, high, best)
    rising = np.sort(values)
    return rising[: rising.searchsorted(np.nan)]
