"""What `nested` and `reweight` both say of a family of distributions."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ormonte.analysis.family import ClassSpread, Curves, ExceedanceSpread, Family, Spread, curve_grid
from ormonte.analysis.intervals import UNDEFINED
from ormonte.analysis.statistics import Statistics, describe
from ormonte.modes import nested_view
from ormonte.modes.result import Result
from ormonte.report.view import Block, Chart, Table, axis
from ormonte.study.definition import Definition


class Members(NamedTuple):
    """One output over a family."""

    values: np.ndarray  # of all runs
    weights: np.ndarray  # of those runs, in the mixture of all members
    means: np.ndarray  # of each member
    exceedance: Callable[[np.ndarray], np.ndarray]  # members by points


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class FamilyResult(Result):
    exceedance: dict[str, list[ExceedanceSpread]]
    classes: dict[str, list[ClassSpread]]
    curves: dict[str, Curves]
    means: dict[str, Spread]  # of each member's mean
    statistics: dict[str, Statistics]  # of the mixture of all members
    epistemic_share: dict[str, float]  # of the mixture's variance

    def _family_tables(self) -> list[Block]:
        units = self.study.units
        rows = [
            [axis(name, units), *nested_view.band_cells(spread), self.epistemic_share[name]]
            for name, spread in self.means.items()
        ]
        note = (
            "The epistemic share is the part of an output's variance that lack of knowledge gives its mean."
        )
        columns = ["output", "mean", "5%", "median", "95%", "epistemic share"]
        tables = nested_view.probability_tables(self.exceedance, self.classes, units)
        return [*tables, Table("How well each mean is known", columns, rows, note, digits=4)]

    def _family_charts(
        self, labels: Sequence[str], weights: np.ndarray | None, trusted: Sequence[bool] | None = None
    ) -> list[Chart]:
        """With no ``weights`` the members are alternatives: there is no mean, band or distribution."""
        charts = []
        # An output whose curves all coincide has no family to draw, but one chart is better than none.
        differing = {
            name: each for name, each in self.curves.items() if (each.family != each.family[0]).any()
        }
        for name, curves in (differing or self.curves).items():
            items, band = self.exceedance[name], weights is not None
            marks = [item.above for item in items]
            charts.append(
                nested_view.family_chart(
                    name, curves, labels, marks, self.study.units, band=band, trusted=trusted
                )
            )
            if items and weights is not None:
                charts.append(nested_view.probability_chart(name, items, weights))
        return charts


def reported(study: Definition) -> list[str]:
    """The outputs, and any input that has a threshold."""
    return [*study.outputs, *(name for name in study.inputs if study.thresholds.get(name))]


@np.errstate(over="ignore", invalid="ignore")  # a moment too large for a float is reported as undefined
def summarise(study: Definition, family: Family, members: Callable[[str], Members]) -> dict[str, Any]:
    """The fields of a `FamilyResult`."""
    own = [item.name for item in dataclasses.fields(FamilyResult)][len(dataclasses.fields(Result)) :]
    fields: Mapping[str, dict[str, Any]] = {key: {} for key in own}
    for name in reported(study):
        found, thresholds = members(name), study.thresholds.get(name, ())
        grid = curve_grid(found.values, thresholds)
        table = found.exceedance(grid)
        at_thresholds = table[:, np.searchsorted(grid, thresholds)]
        pooled = describe(found.values, thresholds=thresholds, weights=found.weights)
        means = family.spread(found.means)
        fields["exceedance"][name] = family.exceedance(thresholds, at_thresholds)
        fields["classes"][name] = family.classes(thresholds, at_thresholds)
        fields["curves"][name] = family.curves(grid, table)
        fields["means"][name] = means
        fields["statistics"][name] = _without_intervals(pooled)
        fields["epistemic_share"][name] = min((means.sd / pooled.sd) ** 2, 1.0) if pooled.sd > 0 else np.nan
    return dict(fields)


def _without_intervals(statistics: Statistics) -> Statistics:
    """The members share their runs' random numbers, so intervals that count runs would be far too narrow."""
    return dataclasses.replace(
        statistics,
        mean_ci=UNDEFINED,
        percentile_ci=dict.fromkeys(statistics.percentile_ci, UNDEFINED),
        exceedance=tuple(dataclasses.replace(item, ci=UNDEFINED) for item in statistics.exceedance),
    )
