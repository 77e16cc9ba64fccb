"""The model y = a * b + c, of three inputs uniform on 1 to 2, as each kind of model; and its checks."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import Any

import numpy as np

import ormonte as om
from benchmarks.bench import MODELS, Bench
from benchmarks.harness import Side, require

INPUTS = "[inputs]\n" + "".join(f'{name} = {{ dist = "uniform", min = 1, max = 2 }}\n' for name in "abc")
MEAN, VARIANCE = 1.5**2 + 1.5, (7 / 3) ** 2 - 1.5**4 + 1 / 12


def _study(bench: Bench, name: str, model: str) -> Path:
    return bench.write(f"{name}.toml", f"{INPUTS}[models.trivial]\n{model}\n")


def program(bench: Bench, milliseconds: int = 0) -> Path:
    bench.compile("cc", "trivial.c", "trivial")
    bench.write("case.tpl", "{{a}} {{b}} {{c}}\n")
    command = ["./trivial", "case.in", "case.out", *([str(milliseconds)] if milliseconds else [])]
    model = f"""command = {command}
templates = {{ "case.in" = "case.tpl" }}
timeout = 60
outputs.y = {{ file = "case.out", after = "RESULT" }}"""
    return _study(bench, "program", model)


def linked(bench: Bench) -> Path:
    bench.compile("gfortran", "trivial.f90", "trivial.so", "-shared", "-fPIC")
    model = """library = "trivial.so"
routine = "trivial"
arguments = ["a", "b", "c", "y"]
outputs = ["y"]
timeout = 60"""
    return _study(bench, "linked", model)


def function(bench: Bench, name: str = "trivial") -> Path:
    shutil.copy(MODELS / "trivial.py", bench.folder / "model.py")
    return _study(bench, "function", f'python = "model.py:{name}"\noutputs = ["y"]\ntimeout = 60')


def formula(bench: Bench) -> Path:
    return _study(bench, "formula", 'formulas = { y = "a * b + c" }')


def check_mean(mean: float, runs: int) -> None:
    require(abs(mean - MEAN) < 5 * (VARIANCE / runs) ** 0.5, f"the mean is {mean}, not about {MEAN}")


def check_stored(answer: Any, out: Path) -> None:
    columns = om.load_campaign(out).columns
    a, b, c, y = (columns[name] for name in "abcy")
    require(len(y) == answer["runs"]["ok"], f"{len(y)} runs are stored")
    require(np.allclose(y, a * b + c, rtol=1e-12, atol=0), "a stored y is not a * b + c")
    check_mean(answer["statistics"]["y"]["mean"], len(y))


def ours(bench: Bench, name: str, study: Path, runs: int, jobs: int) -> Side:
    flags = ["--sampling", "random", "--jobs", jobs]
    return bench.ormonte(name, "montecarlo", study, *flags, runs=runs, check=check_stored)


def theirs(bench: Bench, name: str, module: str, way: str, runs: int, peer: str | None = None) -> Side:
    def check(answer: Any) -> None:
        require(answer["runs"] == runs, f"it made {answer['runs']} of {runs} runs")
        require(answer["error"] < 1e-8, f"a y is off by {answer['error']}")
        check_mean(answer["mean"], runs)

    return bench.script(name, module, way, runs, check=check, peer=peer, runs=runs)
