"""The results, as Markdown."""

from __future__ import annotations

import platform
import re
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path

import joblib

import ormonte
from benchmarks.harness import Failed, Outcome
from benchmarks.peers import PACKAGES, Peers


def number(figure: float) -> str:
    return f"{figure:,.0f}" if abs(figure) >= 999.5 else f"{figure:.3g}"


def _table(headers: list[str], rows: Iterable[list[str]]) -> str:
    lines = [headers, ["---"] * len(headers), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "/") for cell in line) + " |" for line in lines)


def _proc(file: str, key: str) -> str:
    path = Path("/proc", file)
    found = re.search(rf"^{key}\s*: *(.*)", path.read_text(), re.M) if path.exists() else None
    return found[1] if found else ""


def machine(peers: Peers) -> str:
    kilobytes = _proc("meminfo", "MemTotal").removesuffix(" kB")
    memory = f", {int(kilobytes) / 2**20:.0f} GiB" if kilobytes else ""
    ours = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "scipy"))
    theirs = ", ".join(
        f"{name} {peers.versions.get(name.lower(), 'absent')}" for name in (*PACKAGES, "numpy")
    )
    return (
        f"- Machine: {_proc('cpuinfo', 'model name') or platform.machine()}, {joblib.cpu_count()} cores{memory}, "
        f"{platform.system()} {platform.release()}\n"
        f"- Ormonte {ormonte.__version__} on Python {platform.python_version()}, {ours}\n"
        f"- Peers: {theirs if peers.python else 'none'}"
    )


def targets(outcomes: Mapping[str, Outcome]) -> str:
    rows = []
    for case, outcome in outcomes.items():
        for target in outcome.plan.targets:
            figure, verdict = outcome.judge(target)
            bounds = (("at least", target.least), ("at most", target.most))
            bound = "".join(f"{word} {number(limit)}" for word, limit in bounds if limit is not None)
            shown = "" if figure is None else number(figure)
            rows.append([case, target.label, shown, bound, "**MISSED**" if verdict == "MISSED" else verdict])
    return _table(["case", "figure", "measured", "target", "verdict"], rows)


def timings(outcomes: Mapping[str, Outcome]) -> str:
    rows = []
    for case, outcome in outcomes.items():
        for side in outcome.plan.sides:
            row = [case, side.name, f"{side.runs:,}" if side.runs else ""]
            if fault := outcome.faults.get(side.name):
                word = "**FAILED**" if isinstance(fault, Failed) else "not measured"
                rows.append([*row, f"{word}: {fault}", "", "", "", ""])
                continue
            median = outcome.medians[side.name]
            seconds = [timing["seconds"] for timing in outcome.timings[side.name]]
            row += [number(median["seconds"]), f"{number(min(seconds))} to {number(max(seconds))}"]
            row += [str(len(seconds)), number(side.runs / median["seconds"]) if side.runs else ""]
            rows.append([*row, number(median["MB"]) if "MB" in median else ""])
    return _table(["case", "side", "runs", "median s", "range", "rounds", "runs/s", "peak MB"], rows)
