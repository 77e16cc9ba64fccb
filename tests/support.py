"""What tests share."""

import json
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "examples"
DATA = ROOT / "tests" / "data"
ORMONTE = [sys.executable, "-m", "ormonte"]
PACKAGES = {"ccx": "calculix-ccx", "cc": "gcc"}


def needs(*programs):
    """Skip a test where a program is missing, naming its Debian package."""
    missing = [PACKAGES.get(name, name) for name in programs if not shutil.which(name)]
    return pytest.mark.skipif(bool(missing), reason=f"needs the Debian package {', '.join(missing)}")


@dataclass
class Ran:
    code: int
    out: str
    err: str

    @property
    def json(self):
        assert self.code == 0, self.err
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not strict JSON"))


def run_cli(*arguments, cwd=None, **options):
    """Run the command line in a process of its own."""
    command = [*ORMONTE, *map(str, arguments)]
    done = subprocess.run(
        command, cwd=cwd, capture_output=True, text=True, timeout=300, check=False, **options
    )
    return Ran(done.returncode, done.stdout, done.stderr)
