"""Saltelli's design for Sobol indices: two samples, A and B, and their crosses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ormonte.sampling.cube import cube


def group_size(factors: int, second_order: bool) -> int:
    return (2 if second_order else 1) * factors + 2


def crosses(
    factors: Mapping[str, Sequence[str]], groups: int, *, second_order: bool, seed: int
) -> dict[str, np.ndarray]:
    """Unit-cube columns for the inputs of each factor. More groups leave the earlier rows as they were.

    A group's rows are A; A with each factor from B; for second order, B with each factor from A; and B.
    """
    count = len(factors)
    names = [f"{name}/{side}" for members in factors.values() for name in members for side in "AB"]
    drawn = cube(names, groups, method="sobol", seed=seed)
    columns = {}
    for place, members in enumerate(factors.values()):
        own = np.arange(count) == place
        from_b = np.concatenate([[False], own, ~own if second_order else own[:0], [True]])
        for name in members:
            columns[name] = np.where(from_b, drawn[f"{name}/B"][:, None], drawn[f"{name}/A"][:, None]).ravel()
    return columns
