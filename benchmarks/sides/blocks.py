"""A campaign in blocks of a fixed size: ``blocks STUDY RUNS ROWS [SCHEDULER]``."""

import contextlib
import json
import sys
import tempfile
import time

import ormonte as om
from ormonte.execution.dispatch import Dispatcher


def main(file, runs, rows, address=None):
    runs, rows, blocks = int(runs), int(rows), 0

    def size(_):
        nonlocal blocks
        blocks += 1
        return rows

    study = om.load(file)
    with contextlib.ExitStack() as stack:
        out = stack.enter_context(tempfile.TemporaryDirectory(dir="."))
        clocks, where = {"seconds": time.perf_counter, "driver": time.process_time}, {"jobs": 2}
        if address:
            from distributed import Client

            client = stack.enter_context(Client(address))
            client.wait_for_workers(2, timeout=60)
            clocks["scheduler"] = lambda: client.run_on_scheduler(lambda: time.process_time())
            where = {"scheduler": client}
        study.montecarlo(runs=20, out=f"{out}/imports", **where)
        Dispatcher._size = size  # users have no such setting; the count of calls shows that it took
        before = {key: clock() for key, clock in clocks.items()}
        result = study.montecarlo(runs=runs, sampling="random", out=f"{out}/timed", **where)
        figures = {key: clock() - before[key] for key, clock in clocks.items()} | {"blocks": blocks}
    answer = {"ok": result.runs.ok, "mean": result.statistics["y"].mean, "blocks": blocks}
    print(json.dumps(answer | {"figures": figures}))


if __name__ == "__main__":
    main(*sys.argv[1:])
