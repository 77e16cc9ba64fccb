"""Loads a shared library into a worker, and gives it standard streams and a folder of its own."""

from __future__ import annotations

import contextlib
import ctypes
import functools
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

LOG = "library.log"

_NEW_NAMESPACE = -1  # LM_ID_NEWLM


class LoadError(Exception):
    """The system's loader refused a library."""


@functools.cache
def _system() -> Any:
    system = ctypes.CDLL(None)
    system.dlopen.restype = system.dlsym.restype = ctypes.c_void_p
    system.dlerror.restype = ctypes.c_char_p
    if hasattr(system, "dlmopen"):
        system.dlmopen.restype = ctypes.c_void_p
    return system


class Session:
    """One model's copy of a library in this process, with the folder and the standard input that it keeps."""

    def __init__(self, library: Path, stdin: Path | None, files: Mapping[str, Path], scratch: Path) -> None:
        self.library, self.handle = library, 0
        self.is_set_up = False
        self.folder = Path(tempfile.mkdtemp(prefix="library-", dir=scratch))
        for name, source in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, self.folder / name)
        self._stdin = os.open(stdin or os.devnull, os.O_RDONLY)
        self._log = os.open(scratch / LOG, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o666)

    @contextlib.contextmanager
    def entered(self) -> Iterator[None]:
        """Inside this, the library's code may run. It is loaded here, as gfortran looks at unit 5 only then."""
        os.ftruncate(self._log, 0)
        home, saved = (
            os.open(".", getattr(os, "O_PATH", os.O_RDONLY)),
            [os.dup(stream) for stream in range(3)],
        )
        try:
            for stream, descriptor in enumerate((self._stdin, self._log, self._log)):
                os.dup2(descriptor, stream)
            os.chdir(self.folder)
            self.handle = self.handle or _load(self.library)
            yield
        finally:
            for name in ("_gfortran_flush_i4", "fflush") if self.handle else ():
                if address := self.address(name):
                    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(address)(None)
            os.fchdir(home)
            for stream, descriptor in enumerate(saved):
                os.dup2(descriptor, stream)
            for descriptor in (home, *saved):
                os.close(descriptor)

    def address(self, symbol: str) -> int:
        return int(_system().dlsym(ctypes.c_void_p(self.handle), symbol.encode()) or 0)


_SESSIONS: dict[tuple[str, Path], Session] = {}


def session(key: str, library: Path, stdin: Path | None, files: Mapping[str, Path], scratch: Path) -> Session:
    """This process's session for a model's fingerprint. It lasts from block to block, so ``setup`` runs once."""
    if (key, scratch) not in _SESSIONS:
        _SESSIONS[key, scratch] = Session(library, stdin, files, scratch)
    return _SESSIONS[key, scratch]


def _load(library: Path) -> int:
    system, path = _system(), os.fsencode(library)
    if any(other.handle for other in _SESSIONS.values()) and hasattr(system, "dlmopen"):
        # A second dlopen would share COMMON blocks, unit 5's buffer and even a stale build with the first.
        handle = system.dlmopen(ctypes.c_long(_NEW_NAMESPACE), path, os.RTLD_NOW)
    else:
        # Deep binding keeps the library's own `step` or `gamma` from being replaced by the C library's.
        handle = system.dlopen(path, os.RTLD_NOW | os.RTLD_LOCAL | getattr(os, "RTLD_DEEPBIND", 0))
    if not handle:
        raise LoadError((system.dlerror() or b"").decode(errors="replace"))
    return int(handle)
