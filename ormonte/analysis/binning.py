"""Where a risk lies along its load, and what is lost by giving every load in a bin one response (LANSE)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

RULES = ("upper", "centre", "bounds", "uniform", "integrated")


@dataclass(frozen=True)
class Rules:
    """A response under each of the five binning rules."""

    upper: float
    centre: float
    bounds: float
    uniform: float
    integrated: float


@dataclass(frozen=True)
class Bin:
    low: float
    high: float
    probability: float
    response: Rules


class Cells(NamedTuple):
    """Narrow ranges of load, in rising order, none of which lies across a bin's edge."""

    load: np.ndarray
    probability: np.ndarray
    risk: np.ndarray  # probability times mean response

    def above(self, loads: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the risk of greater loads. Summed from the top, to keep a small tail."""
        place = np.searchsorted(self.load, loads, side="right")
        chance, risk = (np.append(np.cumsum(each[::-1])[::-1], 0)[place] for each in self[1:])
        return chance, risk

    def by_bin(self, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The probability and the risk in each bin, and last those outside them all."""
        place = bin_of(self.load, edges)
        return np.bincount(place, self.probability, len(edges)), np.bincount(place, self.risk, len(edges))


def bin_of(loads: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A bin holds its upper edge, and the first its lower one too. Loads outside get one past the last."""
    place = np.maximum(np.searchsorted(edges, loads) - 1, 0)
    return np.where(loads < edges[0], len(edges) - 1, place)


def binned(cells: Cells, edges: np.ndarray, responses: Sequence[np.ndarray]) -> tuple[Rules, list[Bin]]:
    """``responses`` are per bin: at its lower edge, at its centre, at its upper edge, and across it."""
    low, centre, high, across = responses
    chance, risk = (each[:-1] for each in cells.by_bin(edges))
    integrated = np.divide(risk, chance, out=np.full(len(chance), np.nan), where=chance > 0)
    table = np.column_stack((high, centre, (low + high) / 2, across, integrated))
    # A response that cannot be had in a bin that no load reaches changes nothing.
    unreached = np.isnan(table) & (chance[:, None] < 1e-15)
    totals = (np.where(unreached, 0, table) * chance[:, None]).sum(axis=0)
    rows = zip(edges.tolist(), edges[1:].tolist(), chance.tolist(), table.tolist(), strict=False)
    return Rules(*totals.tolist()), [Bin(low, high, share, Rules(*row)) for low, high, share, row in rows]
