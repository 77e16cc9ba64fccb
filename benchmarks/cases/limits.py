"""Large studies and files, against stated limits. Each side is a whole process."""

from __future__ import annotations

import json
import math
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import ormonte as om
from benchmarks.bench import ORMONTE, Bench
from benchmarks.cases import trivial
from benchmarks.harness import Figures, Plan, Side, Target, ratio, require, value
from benchmarks.peers import ROOT

SCENARIOS = ROOT / "examples" / "scenarios"
UNIT = '{ dist = "uniform", min = 0, max = 1 }'


def tree(bench: Bench) -> Plan:
    """An event tree of 18 binary stages, solved exactly, with every path printed as JSON.

    The stages share one uncertain probability, and no two paths have the same consequence.
    """
    stages = round(math.log2(bench.size(2**18)))
    rows = "".join(
        f'{{ name = "s{n}", probability = "p", set = {{ cost = "cost + {2**n}" }} }},\n'
        for n in range(stages)
    )
    model = f'[models.tree]\nparameters = {{ cost = 0 }}\nstages = [\n{rows}]\nconsequences.end = "cost"\n'
    study = bench.write("study.toml", f'[inputs]\np = {{ dist = "beta", a = 2, b = 3 }}\n{model}')

    def check(answer: Any, _: Path) -> None:
        mean = answer["statistics"]["consequence"]["mean"]
        require(len(answer["paths"]) == 2**stages, f"there are {len(answer['paths'])} paths")
        require(math.isclose(mean, 0.4 * (2**stages - 1), rel_tol=1e-6), f"the mean is {mean}")

    side = bench.ormonte("Ormonte", "risk", study, "--method", "exact", check=check)
    targets = [
        Target("seconds", value("Ormonte"), most=10),
        Target("peak MB", value("Ormonte", "MB"), most=1000),
    ]
    return Plan([side], targets)


def scenarios(bench: Bench) -> Plan:
    """A million draws of the four scenarios of Glaser (1996), checked against his printed distribution."""
    runs = bench.size(1_000_000, least=1000)
    at, printed = np.loadtxt(SCENARIOS / "printed-cdf.csv", delimiter=",", skiprows=1, unpack=True)

    def check(_: Any, out: Path) -> None:
        drawn = np.sort(om.load_campaign(out).columns["log10_annual_probability"])
        gap = np.abs(np.searchsorted(drawn, at, side="right") / runs - printed).max()
        require(gap < 3 / min(runs, 1e6) ** 0.5, f"it is {gap:.4f} from the printed distribution")

    side = bench.ormonte("Ormonte", "montecarlo", SCENARIOS / "study.toml", check=check, runs=runs)
    return Plan([side], [Target("seconds", value("Ormonte"), most=3)])


def report(bench: Bench) -> Plan:
    """The report of a million runs of those scenarios, from a fresh copy of their results folder."""
    runs, stored = bench.size(1_000_000), bench.folder / "stored"
    bench.time(*ORMONTE, "montecarlo", SCENARIOS / "study.toml", "--runs", runs, "--out", stored)

    def measure() -> Figures:
        with bench.fresh() as folder:
            out = shutil.copytree(stored, folder / "results")
            figures, _ = bench.time(*ORMONTE, "report", out)
            page = (out / "report.html").read_bytes()
        require(b"<svg" in page and f"{runs:,}".encode() in page, "the page lacks its charts or its runs")
        return figures | {"page": len(page) / 1e6}

    targets = [
        Target("seconds", value("Ormonte"), most=10),
        Target("page MB", value("Ormonte", "page"), most=8),
    ]
    return Plan([Side("Ormonte", measure, runs)], targets)


def listing(bench: Bench) -> Plan:
    """Reading a number from the end of a 500 MB listing, which a program copies into its run's folder."""
    file, megabytes = bench.folder / "listing.txt", bench.size(500, least=1)
    with file.open("wb") as out:
        for _ in range(megabytes):
            out.write(b" STEP  1234  TIME  1.2345E+01  RESIDUAL  6.78E-09\n" * 20_000)
        out.write(b" RESULT 42.5\n")
    model = f"""[models.copy]
command = ["cp", {json.dumps(str(file))}, "case.out"]
templates = {{ "case.in" = "case.tpl" }}
outputs.y = {{ file = "case.out", after = "RESULT" }}
"""
    bench.write("case.tpl", "{{a}} {{b}} {{c}}\n")

    def check(answer: Any, _: Path) -> None:
        require(answer["values"]["y"] == 42.5, f"it read {answer['values']['y']}")

    side = bench.ormonte(
        "Ormonte", "baseline", bench.write("study.toml", trivial.INPUTS + model), check=check
    )
    return Plan([side], [Target("peak MB", value("Ormonte", "MB"), most=100)])


def _growth(bench: Bench, what: str, most: int, study: Callable[[int], tuple[str, float]]) -> Plan:
    """Linear growth makes ten times the size cost at most ten times as much; 12 allows for noise."""
    runs, small = bench.size(10_000, least=100), bench.size(most // 10, least=2)

    def side(count: int) -> Side:
        text, mean = study(count)

        def check(answer: Any, _: Path) -> None:
            found = answer["statistics"]["y"]["mean"]
            require(math.isclose(found, mean, rel_tol=1 / runs), f"the mean is {found}, not {mean}")

        file = bench.write(f"{count}.toml", text)
        name = f"{count:,} {what}{'s' * (count > 1)}"
        return bench.ormonte(name, "montecarlo", file, check=check, runs=runs)

    sides = [side(count) for count in (1, small, 10 * small)]
    one, less, more = (side.name for side in sides)
    times = ratio(more, less)

    def added(start: str, stop: str, count: int) -> Target:
        label = f"ms for each one added, from {start} to {stop}"
        return Target(label, lambda m: 1000 * (m[stop]["seconds"] - m[start]["seconds"]) / count)

    targets = [
        Target(f"time of {more} / {less}", times, most=12),
        Target(f"memory of {more} / {less}", ratio(more, less, "MB"), most=12),
        added(one, less, small - 1),  # start-up hides growth in the ratios, but not in these
        added(less, more, 9 * small),
    ]
    return Plan(sides, targets)


def inputs(bench: Bench) -> Plan:
    """A vectorized sum of 1,000 inputs against one of 100, at 10,000 runs."""

    def study(count: int) -> tuple[str, float]:
        names = [f"x{n}" for n in range(count)]
        bench.write(
            f"sum{count}.py", f"def total({', '.join(names)}):\n    return sum([{', '.join(names)}])\n"
        )
        model = f'[models.total]\npython = "sum{count}.py:total"\noutputs = ["y"]\nvectorized = true\n'
        return "[inputs]\n" + "".join(f"{name} = {UNIT}\n" for name in names) + model, count / 2

    return _growth(bench, "input", 1000, study)


def chain(bench: Bench) -> Plan:
    """A chain of 100 models against one of 10, at 10,000 runs."""

    def study(count: int) -> tuple[str, float]:
        names = [*(f"x{n}" for n in range(count)), "y"]
        models = (f'[models.m{n}]\nformulas.{names[n + 1]} = "{names[n]} + 1"\n' for n in range(count))
        return f"[inputs]\nx0 = {UNIT}\n" + "".join(models), count + 0.5

    return _growth(bench, "model", 100, study)
