"""Fuzzes our parsers with atheris: ``python tests/fuzz/run.py [--seconds N] [TARGET ...]``.

Each distinct fault is written to tests/fuzz/finds/<target>/, where the suite replays it from then on.
"""

import argparse
import hashlib
import logging
import subprocess
import sys
import tempfile
import traceback
import warnings
from pathlib import Path

FINDS = Path(__file__).with_name("finds")


def fuzz(name, seconds, folder):
    import atheris

    parsers = ["expression", "decks", "formats", "reading", "schema"]
    with atheris.instrument_imports(include=[f"ormonte.{part}" for part in parsers]):
        import targets

    logging.getLogger("ormonte").setLevel(logging.ERROR)
    warnings.simplefilter("error", RuntimeWarning)
    (folder / "corpus").mkdir()
    for place, seed in enumerate(targets.TARGETS[name][1]):
        (folder / "corpus" / str(place)).write_bytes(seed)
    (FINDS / name).mkdir(parents=True, exist_ok=True)
    seen = set()

    def one(data):
        try:
            targets.attempt(name, data, folder)
        except Exception as error:
            frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
            own = [frame for frame in frames if "ormonte" in frame.filename] or frames
            fault = f"{type(error).__name__} at {Path(own[-1].filename).name}:{own[-1].lineno}"
            if fault not in seen:
                seen.add(fault)
                file = FINDS / name / hashlib.sha256(data).hexdigest()[:8]
                file.write_bytes(data)
                print(f"{name}/{file.name}: {fault}: {str(error.__cause__ or error)[:160]!r}", flush=True)

    flags = [
        f"-max_total_time={seconds}",
        "-timeout=30",
        "-max_len=4096",
        f"-artifact_prefix={FINDS / name}/",
    ]
    atheris.Setup([name, *flags, str(folder / "corpus")], one)
    atheris.Fuzz()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*")
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--inside", type=Path, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.inside:
        return fuzz(arguments.targets[0], arguments.seconds, arguments.inside)
    from targets import TARGETS

    before = set(FINDS.glob("*/*"))
    for name in arguments.targets or TARGETS:  # a process each: libFuzzer ends the one that it runs in
        with tempfile.TemporaryDirectory() as folder:
            command = [
                sys.executable,
                __file__,
                name,
                "--seconds",
                str(arguments.seconds),
                "--inside",
                folder,
            ]
            log = subprocess.run(command, stderr=subprocess.PIPE, errors="replace", check=False).stderr
        print(f"{name}: {log.splitlines()[-1]}", flush=True)
    return bool(set(FINDS.glob("*/*")) - before)


if __name__ == "__main__":
    sys.exit(main())
