"""What a block costs the driver, and so how many workers one driver can feed."""

from __future__ import annotations

import importlib.util
import json
import subprocess
import sys
import time
from typing import Any

from benchmarks.bench import Bench
from benchmarks.cases import trivial
from benchmarks.harness import Absent, Medians, Plan, Side, Target, require
from ormonte.execution.backend import SPAN

_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


def _plan(bench: Bench, runs: int, *address: str) -> Plan:
    study, few = trivial.function(bench), 4
    runs -= runs % few

    def side(name: str, rows: int) -> Side:
        def check(answer: Any) -> None:
            require(answer["ok"] == runs, f"{answer['ok']} of {runs} runs are good")
            require(answer["blocks"] >= runs // rows, f"there were only {answer['blocks']} blocks")
            trivial.check_mean(answer["mean"], runs)

        return bench.script(name, "blocks", study, runs, rows, *address, check=check, runs=runs)

    def cost(key: str, label: str) -> Target:
        def milliseconds(m: Medians) -> float:
            many, base = m["a block per run"], m["a few blocks"]
            return 1000 * (many[key] - base[key]) / (many["blocks"] - base["blocks"])

        return Target(f"ms per block: {label}", milliseconds)

    busy = [cost("driver", "the driver's processor time")]
    if address:
        busy.append(cost("scheduler", "the scheduler's processor time"))
    fed = Target(
        f"workers that would saturate it, at {SPAN} s a block",
        lambda m: 1000 * SPAN / max(target.figure(m) for target in busy),
    )
    sides = [side("a block per run", 1), side("a few blocks", runs // few)]
    return Plan(sides, [*busy, cost("seconds", "wall time, with 2 workers"), fed])


def local(bench: Bench) -> Plan:
    """The driver's cost per block, with 2 local workers and the store on.

    Call against call: the same runs in blocks of one and in a few blocks, and the difference per block. Commits
    are spaced in time, so they count as they would in a saturated driver. The cost per row is in `function`.
    """
    return _plan(bench, bench.size(4000, least=200))


def _start(bench: Bench, name: str, *arguments: str) -> subprocess.Popen[bytes]:
    folder = bench.folder / name
    folder.mkdir()
    process = subprocess.Popen(
        [sys.executable, "-m", "dask", *arguments, *_LOOPBACK],
        cwd=folder,
        env=bench.environment | {"DASK_TEMPORARY_DIRECTORY": str(folder)},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )

    @bench.cleanup.callback
    def stop() -> None:
        process.terminate()
        try:
            process.wait(5)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()

    return process


def dask(bench: Bench) -> Plan:
    """The same through a Dask scheduler and 2 workers on loopback.

    Call against call, as in `blocks`. The cluster starts before the clock.
    """
    if not importlib.util.find_spec("distributed"):
        raise Absent("the dask extra is not installed")
    file, deadline = bench.folder / "scheduler.json", time.monotonic() + 60
    scheduler = _start(bench, "scheduler", "scheduler", "--port", "0", "--scheduler-file", str(file))
    while not (file.exists() and file.read_text().rstrip().endswith("}")):
        require(scheduler.poll() is None and time.monotonic() < deadline, "the scheduler did not start")
        time.sleep(0.1)
    address = json.loads(file.read_text())["address"]
    for name in ("one", "two"):
        _start(bench, name, "worker", address, "--nthreads", "1", "--no-nanny")
    return _plan(bench, bench.size(300, least=40), address)
