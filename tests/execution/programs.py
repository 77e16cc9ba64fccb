"""A real C program whose behaviour its input steers, and a study around it."""

import contextlib
import csv
import subprocess
import time

import psutil

SOURCE = r"""
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>
int main(void) {
    double x, scale = 1;
    FILE *deck = fopen("case.in", "r"), *data = fopen("scale.dat", "r"), *log = fopen(getenv("CALLS"), "a");
    if (fscanf(deck, "%lf", &x) != 1 || fscanf(data, "%lf", &scale) != 1) return 9;
    fprintf(log, "%.17g %d\n", x, (int)getpid());
    fclose(log);
    usleep(atoi(getenv("PAUSE")));
    if (x > atof(getenv("LIMIT"))) { puts("X IS TOO LARGE"); return 3; }
    printf("Y = %.17g\nZ = %.17g\n", scale * x, -x);
    return 0;
}
"""

STUDY = """
[inputs]
x = {{ dist = "uniform", min = 0, max = 1 }}

[models.code]
command = ["./code"]
templates = {{ "case.in" = "case.tpl" }}
files = ["scale.dat"]
env = {{ CALLS = "{calls}", PAUSE = "{pause}", LIMIT = "{limit}" }}
outputs.y = {{ after = "Y =" }}

[models.after]
formulas = {{ w = "y + 1" }}
"""


def make_study(folder, *, pause=0.0, limit=2.0):
    """Writes study.toml, where y = 3 x, w = y + 1, and a run fails above the limit."""
    folder.mkdir(exist_ok=True)
    subprocess.run(["gcc", "-x", "c", "-", "-o", folder / "code"], input=SOURCE, text=True, check=True)
    (folder / "case.tpl").write_text("{{x:24}}\n")
    (folder / "scale.dat").write_text("3\n")
    (folder / "study.toml").write_text(
        STUDY.format(calls=folder / "calls", pause=int(pause * 1e6), limit=limit)
    )
    return folder / "study.toml"


def calls(folder):
    """The input and the process id of each time that the program has started."""
    lines = (folder / "calls").read_text().splitlines() if (folder / "calls").exists() else []
    return [(float(line.split()[0]), int(line.split()[1])) for line in lines]


def rows(cli, results, *flags):
    assert cli("export", results, "rows.csv", *flags).code == 0
    with open("rows.csv", newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def until(condition, seconds=120):
    limit = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < limit, "waited in vain"
        time.sleep(0.01)


def is_gone(pid):
    with contextlib.suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    return True
