"""Kills a driver at random moments. For the long form: ``python tests/execution/kills.py 200``."""

import os
import random
import shutil
import signal
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import ormonte as om
from ormonte.store.folder import Folder


def _model(x, n):
    if x > 0.97:
        raise ValueError
    return x * n


def _rows(out):
    return om.load_campaign(out).to_pandas()


def survive(folder, kills, seed):
    """After each kill the folder must open, and resume to the rows of a campaign left in peace."""
    study = om.Study(
        inputs={"x": om.Uniform(min=0, max=1), "n": om.Integer(min=1, max=9)},
        models=[om.Function(_model, "y", timeout=600), om.Formulas({"z": "y + 1"})],
    )
    options = {"runs": 4000, "jobs": 2}
    for name in ("warm", "calm"):
        started = time.monotonic()
        study.montecarlo(**options, out=folder / name)
        span = time.monotonic() - started
    truth, generator, killed, out = _rows(folder / "calm"), random.Random(seed), 0, folder / "killed"
    while killed < kills:
        shutil.rmtree(out, ignore_errors=True)
        if not (driver := os.fork()):
            try:
                tempfile.tempdir = str(folder)
                study.montecarlo(**options, out=out)
            finally:
                os._exit(0)
        time.sleep(generator.uniform(0, span))
        os.kill(driver, signal.SIGKILL)
        killed += os.WIFSIGNALED(os.waitpid(driver, 0)[1])
        stored = 0
        if (out / "results.sqlite").exists():
            with Folder(out) as opened:
                opened.results()
                for info in opened.campaigns():
                    counts = opened.load(info.number).counts
                    assert (counts.ok, counts.failed) == (info.ok, info.failed)
                    stored = counts.ok + counts.failed if counts.ok else 0
        assert study.montecarlo(**options, out=out).runs.executed == options["runs"] - stored
        pd.testing.assert_frame_equal(_rows(out), truth, check_exact=True)
    return killed


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(f"survived {survive(Path(scratch), int(sys.argv[1]), seed=2)} kills")
