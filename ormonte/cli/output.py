"""What the commands print."""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING

import msgspec

from ormonte.store.writer import to_json

if TYPE_CHECKING:
    from ormonte.modes.result import Result


def emit_json(value: object) -> None:
    """One strict JSON object on stdout, in ASCII so that no terminal's encoding can spoil it."""
    text = msgspec.json.format(to_json(value), indent=2).decode()
    if not text.isascii():
        import json

        text = json.dumps(json.loads(text), indent=2)
    sys.stdout.write(text + "\n")


def show(result: Result) -> None:
    from ormonte.report import terminal

    terminal.show(result.study.title, result.mode, result.runs, result.warnings, result.view())
