"""The search curves of extended FAST: one input swings fast while the others drift."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ormonte.sampling.cube import stream

LEAST_PER_INPUT = 90  # two curves of nine swings, each of five points
_ROOM = 8  # harmonics of a slow input that fit below half the fast frequency
_EDGE = 2.0**-53


@dataclass(frozen=True)
class Curves:
    """A curve has a whole, odd number of points per swing.

    Harmonics too high to resolve then fold exactly onto the resolved ones, and stay in the first-order index.
    With the textbook length they fall beside them, and a two-valued input loses a tenth of its share.
    """

    repeats: int
    harmonics: int
    frequency: int

    @classmethod
    def within(cls, runs: int) -> Curves:
        """The curves for one input, in at most this many runs."""
        repeats = min(max(round(math.sqrt(runs) / 9), 2), 12)
        points = runs // repeats
        harmonics = max(round(math.sqrt(points) / 5), 2)
        swings = points // (2 * harmonics + 1)
        return cls(repeats, harmonics, swings - 1 + swings % 2)

    @property
    def points(self) -> int:
        return (2 * self.harmonics + 1) * self.frequency

    @property
    def slow(self) -> int:
        """How many frequencies there are for the other inputs."""
        return max(self.frequency // (2 * _ROOM), 1)

    def columns(self, names: Sequence[str], seed: int) -> dict[str, np.ndarray]:
        """Unit-cube columns, whose rows run over repeats, then the fast input, then the points."""
        count = len(names)
        along = np.arange(self.points) / self.points
        # Odd and even frequencies alike, but no higher than keeps them apart: the lower, the less they leak.
        highest = min(self.slow, 2 * count)
        slow = highest - np.arange(count - 1) % highest
        frequencies = np.empty((self.repeats, count, count))
        for repeat in range(self.repeats):
            for fast, name in enumerate(names):
                dealt = stream(seed, "fast frequencies", name, str(repeat)).permutation(slow)
                frequencies[repeat, fast] = np.insert(dealt, fast, self.frequency)
        columns = {}
        for place, name in enumerate(names):
            random = stream(seed, "fast", name)
            phases = random.random((self.repeats, count))
            # Between them the repeats fill the gaps between the fast input's few levels.
            strata = random.permutation(self.repeats) + phases[:, place]
            phases[:, place] = strata / self.repeats / (2 * self.harmonics + 1)
            turns = (frequencies[:, :, place, None] * along + phases[:, :, None]) % 1
            columns[name] = np.clip(np.abs(2 * turns - 1), _EDGE, 1 - _EDGE).ravel()
        return columns
