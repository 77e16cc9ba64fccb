"""Some of a study's inputs as functions of independent normal scores, for quadrature."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from ormonte.analysis import quadrature
from ormonte.distributions import Constant
from ormonte.study.definition import Definition

T = TypeVar("T", bound=Hashable)

_MOST_ATOMS = 2000  # more values than this are integrated as if they were continuous


def joined(items: Iterable[T], links: Iterable[Iterable[T]]) -> list[list[T]]:
    """The items in groups, such that each link lies within one group."""
    group = {item: [item] for item in items}
    for link in links:
        parts = sorted({id(group[item]): group[item] for item in link}.values(), key=len)
        for part in parts[:-1]:
            parts[-1] += part
            group.update(dict.fromkeys(part, parts[-1]))
    ordered: dict[int, list[T]] = {}
    for item, members in group.items():
        ordered.setdefault(id(members), []).append(item)
    return list(ordered.values())


def correlated_pairs(study: Definition, names: Collection[str]) -> list[tuple[str, str, float]]:
    return [(a, b, rank) for a, b, rank in study.correlations if rank and a in names and b in names]


def independent_blocks(study: Definition, names: Collection[str]) -> list[list[str]]:
    """Uncertain inputs, in groups that neither a correlation nor a parameter ties together."""
    keyed = ([name, *(parent for parent in study.parents(name) if parent in names)] for name in names)
    pairs = (pair[:2] for pair in correlated_pairs(study, names))
    return joined((name for name in study.uncertain if name in names), [*keyed, *pairs])


class Scores:
    """Discrete inputs that stand alone come first, and are summed over. Correlation is by a normal copula."""

    def __init__(self, study: Definition, names: Collection[str]) -> None:
        from scipy.special import ndtri

        self.study = study
        pairs = correlated_pairs(study, names)
        paired = {name for pair in pairs for name in pair[:2]}
        self.derived = [name for name in names if isinstance(study.inputs[name].dist, Constant)]
        self.discrete: dict[str, tuple[np.ndarray, quadrature.Rule]] = {}
        self.continuous: list[str] = []
        for name in names:
            alone = name not in paired and not any(parent in names for parent in study.parents(name))
            atoms = study.distribution(name).atoms() if alone else None
            if name in self.derived:
                continue
            if atoms is None or len(atoms[0]) > _MOST_ATOMS:
                self.continuous.append(name)
            else:
                values, weights = (each[atoms[1] > 0] for each in atoms)
                middle = np.cumsum(weights) - weights / 2
                scores = np.where(
                    middle < 0.5, ndtri(middle), -ndtri(np.cumsum(weights[::-1])[::-1] - weights / 2)
                )
                self.discrete[name] = values, quadrature.Rule(scores[:, None], weights)
        self.atoms = [rule for _, rule in self.discrete.values()]
        self._mixing = self._square_root(pairs)

    def _square_root(self, pairs: Iterable[tuple[str, str, float]]) -> np.ndarray:
        """Normal scores need 2 sin(pi r / 6) to have rank correlation r. A rank of 1 loses a dimension."""
        place = {name: index for index, name in enumerate(self.continuous)}
        matrix = np.eye(len(place))
        for a, b, rank in pairs:
            if a in place and b in place:
                matrix[place[a], place[b]] = matrix[place[b], place[a]] = 2 * np.sin(np.pi * rank / 6)
        if np.count_nonzero(matrix) == len(matrix):
            return matrix
        values, vectors = np.linalg.eigh(matrix)
        root = vectors[:, values > 1e-12] * np.sqrt(values[values > 1e-12])
        return root / np.linalg.norm(root, axis=1, keepdims=True)

    @property
    def dimensions(self) -> int:
        """The continuous ones."""
        return int(self._mixing.shape[1])

    def design(self, scores: np.ndarray, fixed: Mapping[str, Any]) -> dict[str, np.ndarray]:
        from scipy.special import ndtr

        columns = dict(fixed)
        for (name, (values, rule)), column in zip(self.discrete.items(), scores.T, strict=False):
            place = np.searchsorted(np.cumsum(rule.weights), ndtr(column)).clip(max=len(values) - 1)
            # A listed score is looked up, since a probability of 1e-20 is lost in a cumulative sum.
            listed = np.searchsorted(rule.scores[:, 0], column).clip(max=len(values) - 1)
            columns[name] = values[np.where(rule.scores[listed, 0] == column, listed, place)]
        mixed = (scores[:, len(self.discrete) :] @ self._mixing.T).clip(-quadrature.REACH, quadrature.REACH)
        levels = {name: ndtr(column) for name, column in zip(self.continuous, mixed.T, strict=True)}
        design = self.study.quantiles(levels | {name: np.array(0.5) for name in self.derived}, columns)
        return {name: np.broadcast_to(column, len(scores)) for name, column in design.items()}
