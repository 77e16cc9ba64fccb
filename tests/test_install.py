"""The package works outside the checkout, installed from a wheel and from a git URL."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from support import EXAMPLES, ROOT, needs

PIP = [
    sys.executable,
    "-m",
    "pip",
    "install",
    "--quiet",
    "--no-deps",
    "--no-build-isolation",
    "--no-index",
    "--no-compile",
]


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


@needs("gcc", "gfortran", "git")
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_examples_and_adapters_come_along(source, tmp_path):
    clone, site = tmp_path / "clone", tmp_path / "site"
    for name in ("ormonte", "adapters", "examples"):
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    (clone / "examples/ormonte/libstudy.so").write_text("left by a run")
    if source == "wheel":
        run(sys.executable, "-m", "build", "--no-isolation", clone)
        (package,) = (clone / "dist").glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for command in (["init"], ["add", "."], [*identity, "commit", "-m", "all"]):
            run("git", *command, cwd=clone)
        package = f"git+{clone.as_uri()}"
    run(*PIP, "--target", site, package)
    shutil.rmtree(clone)
    assert not list(site.rglob("*.so"))
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert run(sys.executable, "-c", "import ormonte; print(ormonte.__file__)", **options).startswith(
        str(site)
    )

    def ormonte(*arguments):
        return json.loads(run(site / "bin/ormonte", *arguments, "--json", **options))

    assert [item["name"] for item in ormonte("example")["examples"]] == sorted(
        p.name for p in EXAMPLES.iterdir()
    )
    name = "explosion" if source == "wheel" else "cost"
    answer = ormonte("run", ormonte("example", name)["study"], "--runs", "40", "--jobs", "2")
    assert list(answer["results"])[:4] == ["baseline", "sweep", "elasticity", "montecarlo"]
    assert answer["runs"]["failed"] == 0
    assert "<svg" in (tmp_path / answer["report"]).read_text(encoding="utf-8")
