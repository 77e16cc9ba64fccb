"""Sides take turns, their medians are taken, and targets are judged on those."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

Figures = dict[str, float]  # of one timing: "seconds", and perhaps "MB" and others
Medians = Mapping[str, Figures]  # by side


class Failed(Exception):
    """A side did not finish, or its answer is wrong."""


class Absent(Exception):
    """A peer or a tool is not installed."""


def require(condition: object, fault: str) -> None:
    if not condition:
        raise Failed(fault)


@dataclass(frozen=True)
class Side:
    name: str
    measure: Callable[[], Figures]  # times it once, and checks its answer off the clock
    runs: int | None = None


@dataclass(frozen=True)
class Target:
    """A figure made from the medians. One with no bound is only shown."""

    label: str
    figure: Callable[[Medians], float]
    least: float | None = None
    most: float | None = None


def ratio(over: str, under: str, key: str = "seconds") -> Callable[[Medians], float]:
    return lambda medians: medians[over][key] / medians[under][key]


def value(side: str, key: str = "seconds") -> Callable[[Medians], float]:
    return lambda medians: medians[side][key]


def faster(ours: str, theirs: str, least: float | None = None) -> Target:
    return Target(f"speed of {ours} / {theirs}", ratio(theirs, ours), least=least)


@dataclass(frozen=True)
class Plan:
    sides: list[Side]
    targets: list[Target]


@dataclass
class Outcome:
    plan: Plan
    timings: dict[str, list[Figures]] = field(default_factory=dict)
    faults: dict[str, Failed | Absent] = field(default_factory=dict)

    @property
    def medians(self) -> Medians:
        return {
            side: {key: statistics.median(timing[key] for timing in timings) for key in timings[0]}
            for side, timings in self.timings.items()
        }

    def judge(self, target: Target) -> tuple[float | None, str]:
        try:
            figure = target.figure(self.medians)
        except KeyError as error:
            if error.args[0] not in self.faults:
                raise
            return None, "not measured"
        if target.least is not None:
            return figure, "met" if figure >= target.least else "MISSED"
        if target.most is not None:
            return figure, "met" if figure <= target.most else "MISSED"
        return figure, ""


def take_turns(plan: Plan, rounds: int) -> Outcome:
    """Each round starts with the next side, so that none always follows the same one.

    A side that fails once keeps none of its timings.
    """
    outcome = Outcome(plan)
    for turn in range(rounds):
        first = turn % len(plan.sides)
        for side in plan.sides[first:] + plan.sides[:first]:
            if side.name in outcome.faults:
                continue
            try:
                figures = side.measure()
            except (Failed, Absent) as fault:
                outcome.faults[side.name] = fault
                outcome.timings.pop(side.name, None)
            else:
                outcome.timings.setdefault(side.name, []).append(figures)
    return outcome
