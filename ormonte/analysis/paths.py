"""Probabilities on a directed graph with no cycle, for many draws of its branches at once.

A node has one *state* for each distinct set of travelling parameters that reaches it, so paths that carry the
same values are solved together. With no travelling parameter, every node has one state.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

CELLS = 1 << 22  # numbers held at once, when draws are taken a block at a time


class Link(NamedTuple):
    """An arc, between nodes by their numbers."""

    source: int
    target: int
    onward: np.ndarray  # for each state of the source, the target's state, or -1 where the arc is closed


class Factor(NamedTuple):
    """An arc's probability."""

    values: np.ndarray  # cases by draws; one column stands for all draws
    case: np.ndarray  # for each state of the source

    def at(self, states: np.ndarray | slice = slice(None)) -> np.ndarray:
        return self.values if len(self.values) == 1 else self.values[self.case[states]]

    def block(self, draws: slice) -> np.ndarray:
        return self.values if self.values.shape[1] == 1 else self.values[:, draws]


@dataclass(frozen=True)
class Network:
    """Nodes are numbered so that every arc leads to a higher number; 0 is the start."""

    nodes: tuple[str, ...]
    states: tuple[int, ...]
    links: tuple[Link, ...]
    ends: tuple[int, ...]

    @functools.cached_property
    def entering(self) -> list[list[int]]:
        return self._by_node([link.target for link in self.links])

    @functools.cached_property
    def leaving(self) -> list[list[int]]:
        return self._by_node([link.source for link in self.links])

    def _by_node(self, nodes: list[int]) -> list[list[int]]:
        arcs: list[list[int]] = [[] for _ in self.nodes]
        for arc, node in enumerate(nodes):
            arcs[node].append(arc)
        return arcs

    def flow(self, factors: Sequence[Factor], draws: int) -> dict[int, np.ndarray]:
        """Each end node's probability, as states by draws. No path is listed."""
        mass = {0: np.ones((1, draws))}
        for node, arcs in enumerate(self.leaving):
            here = mass.pop(node) if arcs else None
            for arc in arcs:
                _, target, onward = self.links[arc]
                arriving = total_by(onward, here * factors[arc].at(), self.states[target])
                mass[target] = mass[target] + arriving if target in mass else arriving
        return mass

    def count_paths(self) -> tuple[float, float]:
        """How many paths there are, and how many nodes a list of them all would hold."""
        tally = {0: np.ones((1, 2))}
        for node, arcs in enumerate(self.leaving):
            if arcs:
                here = np.minimum(tally.pop(node), 1e100)
                here[:, 1] += here[:, 0]
            for arc in arcs:
                _, target, onward = self.links[arc]
                tally[target] = tally.get(target, 0) + total_by(onward, here, self.states[target])
        paths, entries = np.concatenate(list(tally.values())).sum(axis=0)
        return float(paths), float(entries)


def total_by(groups: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """The sum of the rows in each group. Rows of group -1 are left out."""
    if len(groups) == 1 == size and groups[0] == 0:
        return values
    width = values.shape[1]
    cells = (groups[:, None].astype(np.intp) + 1) * width + np.arange(width)
    return np.bincount(cells.ravel(), values.ravel(), (size + 1) * width)[width:].reshape(size, width)


def distinct(columns: Sequence[np.ndarray], size: int) -> tuple[np.ndarray, np.ndarray]:
    """For rows of whole numbers: one row of each kind, and the kind of every row."""
    if size <= 1 or not columns:
        return np.zeros(min(size, 1), np.intp), np.zeros(size, np.intp)
    code, kinds = np.zeros(size, np.int64), 1
    for column in columns:
        low = int(column.min())
        span = int(column.max()) - low + 1
        if kinds * span >= 1 << 62:
            code, kinds = np.unique(code, return_inverse=True)[1], size
        code = code * span + (column - low)
        kinds *= span
    return np.unique(code, return_index=True, return_inverse=True)[1:]


class _Histories(NamedTuple):
    """The products of the paths that reach a node. Paths with the same factors so far share a row."""

    table: np.ndarray
    row: np.ndarray


class Paths:
    """Every path from the start to an end, in the order of the ends."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self.open: dict[int, np.ndarray | slice] = {}  # which paths to its source go on along each arc
        self.offset: dict[int, int] = {}  # where they stand among the paths to its target
        self.state = [np.zeros(1, np.intp)]  # per node, of each path that reaches it
        for arcs in network.entering[1:]:
            parts, filled = [], 0
            for arc in arcs:
                source, _, onward = network.links[arc]
                reached = onward[self.state[source]]
                self.open[arc] = slice(None) if (reached >= 0).all() else np.flatnonzero(reached >= 0)
                self.offset[arc] = filled
                parts.append(reached[self.open[arc]])
                filled += len(parts[-1])
            self.state.append(np.concatenate(parts))
        stops = np.cumsum([0, *(len(self.state[end]) for end in network.ends)]).tolist()
        self.to = {end: slice(*stops[place : place + 2]) for place, end in enumerate(network.ends)}
        self.count = int(stops[-1])

    def __len__(self) -> int:
        return self.count

    def _forward(self) -> Iterator[tuple[int, list[int], list[int]]]:
        """Each node after the start, the arcs into it, and the nodes that are of no use after it."""
        network = self.network
        waiting = [len(arcs) for arcs in network.leaving]
        for node, arcs in enumerate(network.entering[1:], 1):
            sources = [network.links[arc].source for arc in arcs]
            for source in sources:
                waiting[source] -= 1
            yield node, arcs, [source for source in set(sources) if not waiting[source]]

    def spell(self, first: list[str], words: Sequence[list[str]]) -> list[list[str]]:
        """Each path as ``first`` followed by the words of each of its arcs."""
        found = {0: [first]}
        for node, arcs, spent in self._forward():
            found[node] = []
            for arc in arcs:
                before, which = found[self.network.links[arc].source], self.open[arc]
                kept = before[which] if isinstance(which, slice) else [before[at] for at in which.tolist()]
                found[node] += [path + words[arc] for path in kept]
            for source in spent:
                del found[source]
        return [path for end in self.network.ends for path in found[end]]

    def through(self, probability: np.ndarray) -> list[float]:
        """The probability of passing each arc: the sum over the paths that hold it."""
        network = self.network
        ahead = {end: probability[place] for end, place in self.to.items()}
        totals = [0.0] * len(network.links)
        for node in reversed(range(len(network.nodes))):
            for arc in network.leaving[node]:
                here = ahead.setdefault(node, np.zeros(len(self.state[node])))
                start, which = self.offset[arc], self.open[arc]
                part = ahead[network.links[arc].target][start : start + len(here[which])]
                here[which] += part
                totals[arc] = float(part.sum())
        return totals

    def _products(self, factors: Mapping[int, Factor], draws: slice) -> tuple[dict[int, _Histories], int]:
        """The product of these arcs' factors along each path, and the rows of all the tables made."""
        width = draws.stop - draws.start
        found, rows = {0: _Histories(np.ones((1, width)), np.zeros(1, np.intp))}, 1
        for node, arcs, spent in self._forward():
            tables: list[np.ndarray] = []
            starts: dict[int, int] = {}
            places, filled = [], 0
            for arc in arcs:
                source = self.network.links[arc].source
                table, row = found[source].table, found[source].row[self.open[arc]]
                if arc in factors:
                    values = factors[arc].block(draws)
                    if len(values) == 1:
                        table = table * values
                    else:
                        case = factors[arc].case[self.state[source][self.open[arc]]]
                        first, kind = distinct([row, case], len(row))
                        table, row = table[row[first]] * values[case[first]], kind
                    rows += len(table)
                if id(table) not in starts:
                    starts[id(table)] = filled
                    tables.append(table)
                    filled += len(table)
                places.append(row + starts[id(table)])
            joined = tables[0] if len(tables) == 1 else np.concatenate(tables)
            found[node] = _Histories(joined, np.concatenate(places))
            for source in spent:
                del found[source]
        return found, rows

    def products(
        self, factors: Mapping[int, Factor], draws: int
    ) -> Iterator[tuple[slice, dict[int, _Histories]]]:
        """A block of draws at a time: per end, a table of products by draws, and each path's row in it."""
        step = max(1, 2 * CELLS // self._products(factors, slice(0, 1))[1])
        for start in range(0, draws, step):
            block = slice(start, min(draws, start + step))
            yield block, self._products(factors, block)[0]

    def expect(self, factors: Mapping[int, Factor], weights: np.ndarray) -> np.ndarray:
        """For each path, the weighted mean over draws of the product of these arcs' factors."""
        means = np.zeros(self.count)
        for block, found in self.products(factors, len(weights)):
            for end, place in self.to.items():
                means[place] += np.einsum("ij,j->i", found[end].table, weights[block])[found[end].row]
        return means

    def walk(self, factors: Sequence[Factor], draws: int, random: np.random.Generator) -> np.ndarray:
        """One path for each draw, or -1 where it falls in what a node's branches leave over."""
        network = self.network
        taken = np.full(draws, -1, np.intp)
        arrived: dict[int, list[tuple[np.ndarray, np.ndarray]]] = {
            0: [(np.arange(draws), np.zeros(draws, np.intp))]
        }
        for node, arcs in enumerate(network.leaving):
            if node not in arrived:
                continue
            draw, path = map(np.concatenate, zip(*arrived.pop(node), strict=True))
            if not arcs:
                taken[draw] = self.to[node].start + path
            chance, state, passed = random.random(len(draw)), self.state[node][path], np.zeros(len(draw))
            for arc in arcs:
                values, case = factors[arc]
                reach = passed + values[case[state], draw if values.shape[1] > 1 else 0]
                going, passed = (passed <= chance) & (chance < reach), reach
                if going.any():
                    which = self.open[arc]
                    place = path[going] if isinstance(which, slice) else np.searchsorted(which, path[going])
                    onward = (draw[going], self.offset[arc] + place)
                    arrived.setdefault(network.links[arc].target, []).append(onward)
        return taken
