"""Notices which files Python code reads, runs and writes."""

from __future__ import annotations

import contextlib
import functools
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

_MOST = 10_000  # paths noted in one watch
_EVENTS = frozenset(("open", "ctypes.dlopen", "sqlite3.connect", "os.system", "subprocess.Popen"))


@dataclass
class Files:
    read: set[str] = field(default_factory=set)  # some may be no files: any word of a command counts
    written: set[str] = field(default_factory=set)


_watches: list[Files] = []


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if not _watches or event not in _EVENTS:
        return
    files, folder, names = _watches[-1].read, None, [arguments[0]]
    if event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR):
        files = _watches[-1].written if not arguments[2] & (os.O_APPEND | os.O_EXCL) else set()
    elif event == "subprocess.Popen":
        names += arguments[1] if isinstance(arguments[1], list | tuple) else [arguments[1]]
        folder = arguments[2]
    with contextlib.suppress(OSError, ValueError, TypeError):  # an error here would be raised in the model
        texts = [os.fsdecode(name) for name in names if name is not None and not isinstance(name, int)]
        if event in ("os.system", "subprocess.Popen"):
            texts += [word.strip("\"'<;") for text in texts for word in text.split()]
        if len(files) < _MOST:
            files.update(os.path.abspath(os.path.join(os.fsdecode(folder or ""), text)) for text in texts)


@functools.cache
def _install() -> None:
    sys.addaudithook(_audit)


@contextlib.contextmanager
def watching() -> Iterator[Files]:
    _install()
    _watches.append(files := Files())
    try:
        yield files
    finally:
        _watches[:] = [other for other in _watches if other is not files]
