"""Peers that run ./trivial on two workers: ``program WAY RUNS``."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.sides.answer import draw, tell

PROGRAM, TEMPLATE = os.path.abspath("trivial"), os.path.abspath("case.tpl")


def _coupled(x):
    import openturns.coupling_tools as tools

    with tempfile.TemporaryDirectory() as folder:
        tools.replace(TEMPLATE, f"{folder}/case.in", [r"\{\{a\}\}", r"\{\{b\}\}", r"\{\{c\}\}"], list(x))
        tools.execute(f"{PROGRAM} case.in case.out", cwd=folder)
        return [tools.get_value(f"{folder}/case.out", token="RESULT")]


def openturns(runs):
    """As its manual couples a code: coupling_tools in a folder per run, and PythonFunction's own n_cpus."""
    import openturns as ot

    x = ot.JointDistribution([ot.Uniform(1, 2)] * 3).getSample(runs)
    return x, ot.PythonFunction(3, 1, _coupled, n_cpus=2)(x)


def _block(rows):
    values = []
    with tempfile.TemporaryDirectory() as folder:
        deck, output = Path(folder, "case.in"), Path(folder, "case.out")
        for row in rows.tolist():
            deck.write_text(" ".join(map(repr, row)))
            subprocess.run([PROGRAM, "case.in", "case.out"], cwd=folder, check=True)
            values.append(float(output.read_text().split()[1]))
            deck.unlink()
            output.unlink()
    return values


def joblib(runs):
    """Its default process pool, with a task per block of up to 200 rows and one folder per block."""
    from joblib import Parallel, delayed

    x = draw(runs)
    blocks = np.array_split(x, max(runs // 200, 2))
    return x, np.concatenate(Parallel(n_jobs=2)(delayed(_block)(rows) for rows in blocks))


def dakota(runs):
    """The fork interface, with a driver that reads and writes Dakota's own files, so that no script is started."""
    from dakota.environment import study

    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        text = f"""
            environment tabular_data tabular_data_file 'runs.dat' freeform output_precision 16
            method sampling sample_type random samples {runs} seed 1 output silent
            variables uniform_uncertain 3 lower_bounds 1 1 1 upper_bounds 2 2 2 descriptors 'a' 'b' 'c'
            interface fork analysis_drivers '{PROGRAM}-dakota' asynchronous evaluation_concurrency 2
                deactivate evaluation_cache restart_file
            responses response_functions 1 no_gradients no_hessians
        """
        study(callbacks={}, input_string=text).execute()
        table = np.loadtxt("runs.dat")
    return table[:, :3], table[:, 3]


if __name__ == "__main__":
    way, runs = sys.argv[1:]
    tell(*{"openturns": openturns, "joblib": joblib, "dakota": dakota}[way](int(runs)))
