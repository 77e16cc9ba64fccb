"""Starts a program, waits for it, and ends every process that it started."""

from __future__ import annotations

import contextlib
import functools
import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any, Self

TICK = 0.1  # seconds between looks at a program that is still running

_SET_SUBREAPER, _GET_SUBREAPER = 36, 37  # prctl(2)


class Launcher:
    """Runs programs in one folder, one at a time, on any system and from any thread. A context manager."""

    def __init__(self, folder: str) -> None:
        self.folder = folder

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        pass

    def run(
        self,
        arguments: Sequence[bytes],
        env: Mapping[bytes, bytes],
        streams: tuple[int, int, int],
        watch: Callable[[], float],
        wait: float = TICK,
    ) -> int:
        """Run a program to its end, and give its exit status, or minus the signal that killed it.

        ``watch`` is called after ``wait`` seconds, and again after as many as it returns. Whatever it
        raises ends the program. An OSError means that the program could not be started.
        """
        process = subprocess.Popen(
            [os.fsdecode(argument) for argument in arguments],
            env={os.fsdecode(name): os.fsdecode(value) for name, value in env.items()},
            cwd=self.folder,
            stdin=streams[0],
            stdout=streams[1],
            stderr=streams[2],
            start_new_session=True,
        )
        try:
            if _has_pidfd():
                _await(process.pid, watch, wait)
                return process.wait()
            while True:
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return process.wait(wait)
                wait = watch()
        finally:
            if sys.platform == "win32":
                if process.poll() is None:
                    subprocess.run(["taskkill", "/F", "/T", "/PID", str(process.pid)], capture_output=True)
            else:
                _kill([-process.pid, *(_descendants(process.pid) if process.returncode is None else ())])
            process.wait()


class _LinuxLauncher(Launcher):
    """For a process with one thread, which can therefore change its folder and adopt orphans."""

    def __enter__(self) -> Self:
        import fcntl

        self._fcntl = fcntl
        self._home = os.open(".", os.O_PATH)
        self._others = set(_children(os.getpid()))
        self._adopted_before = _adopt_orphans(True)
        # When this process dies, even of SIGKILL, the kernel closes one end of the pipe and sends the other
        # end's signal to its owner: SIGKILL, to the program's process group. posix_spawn offers no other way.
        self._lifeline = os.pipe()
        for end in self._lifeline:
            with contextlib.suppress(OSError):
                fcntl.fcntl(end, fcntl.F_SETSIG, signal.SIGKILL)
                fcntl.fcntl(end, fcntl.F_SETFL, os.O_ASYNC)
        self._defaults = [
            number
            for number in (signal.SIGPIPE, signal.SIGXFSZ, signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
            if signal.getsignal(number) == signal.SIG_IGN
        ]
        return self

    def __exit__(self, *exception: object) -> None:
        self._end_strays()
        _adopt_orphans(self._adopted_before)
        os.fchdir(self._home)
        for descriptor in (self._home, *self._lifeline):
            os.close(descriptor)

    def run(
        self,
        arguments: Sequence[bytes],
        env: Mapping[bytes, bytes],
        streams: tuple[int, int, int],
        watch: Callable[[], float],
        wait: float = TICK,
    ) -> int:
        os.chdir(self.folder)
        copy = os.POSIX_SPAWN_DUP2
        pid = os.posix_spawn(
            arguments[0],
            arguments,  # type: ignore[arg-type]
            env,
            file_actions=((copy, streams[0], 0), (copy, streams[1], 1), (copy, streams[2], 2)),
            setpgroup=0,
            setsigmask=(),
            setsigdef=self._defaults,
        )
        try:
            for end in self._lifeline:
                self._fcntl.fcntl(end, self._fcntl.F_SETOWN, -pid)
            _await(pid, watch, wait)
            return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        except BaseException:
            _kill([-pid])
            raise
        finally:
            self._end_strays()

    def _end_strays(self) -> None:
        """Whatever the program left running is a child of ours by now, or will be once its parent is dead."""
        try:
            os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return
        while strays := [pid for pid in _children(os.getpid()) if pid not in self._others]:
            spared = _kill([pid for stray in strays for pid in (stray, *_descendants(stray))])
            self._others.update(spared)
            for stray in set(strays) - spared:
                with contextlib.suppress(ChildProcessError):
                    os.waitpid(stray, 0)


def launcher(folder: str) -> Launcher:
    """The best launcher that this system and this thread allow."""
    return _LinuxLauncher(folder) if _has_pidfd() and threading.active_count() == 1 else Launcher(folder)


def describe(status: int) -> str:
    """``exit status 3``, or ``killed by SIGSEGV (segmentation fault)``."""
    if status >= 0:
        return f"exit status {status}"
    try:
        return f"killed by {signal.Signals(-status).name} ({(signal.strsignal(-status) or '').lower()})"
    except ValueError:
        return f"killed by signal {-status}"


@contextlib.contextmanager
def locked(file: IO[Any]) -> Iterator[None]:
    """Wait until no other process holds a file, where the file system can tell."""
    if sys.platform != "win32":
        import fcntl

        with contextlib.suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_EX)
    yield  # closing the file frees it


def _seek_and_read(descriptor: int, count: int, offset: int) -> bytes:
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.read(descriptor, count)


read_at: Callable[[int, int, int], bytes] = getattr(os, "pread", _seek_and_read)


@functools.cache
def _has_pidfd() -> bool:
    try:
        os.close(os.pidfd_open(os.getpid()))
    except (AttributeError, OSError):
        return False
    return True


def _await(pid: int, watch: Callable[[], float], wait: float) -> None:
    descriptor = os.pidfd_open(pid)
    try:
        poll = select.poll()
        poll.register(descriptor, select.POLLIN)
        while not poll.poll(1000 * wait):
            wait = watch()
    finally:
        os.close(descriptor)


@functools.cache
def _libc() -> Any:
    import ctypes

    return ctypes.CDLL(None)


def _adopt_orphans(adopt: bool) -> bool:
    """Become, or cease to be, the parent of our descendants' orphans. Gives the state before."""
    import ctypes

    before, none = ctypes.c_int(), ctypes.c_ulong(0)
    _libc().prctl(_GET_SUBREAPER, ctypes.byref(before), none, none, none)
    _libc().prctl(_SET_SUBREAPER, ctypes.c_ulong(adopt), none, none, none)
    return bool(before.value)


def _children(parent: int) -> list[int]:
    found: list[int] = []
    if os.path.exists("/proc/thread-self/children"):
        with contextlib.suppress(OSError):
            for task in os.listdir(f"/proc/{parent}/task"):
                with contextlib.suppress(OSError), open(f"/proc/{parent}/task/{task}/children", "rb") as file:
                    found += map(int, file.read().split())
        return found
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError, IndexError):
            if int(stat.read_bytes().rpartition(b")")[2].split()[1]) == parent:
                found.append(int(stat.parent.name))
    return found


def _descendants(ancestor: int) -> list[int]:
    found = _children(ancestor)
    for pid in found:  # grows as it is walked
        found += _children(pid)
    return found


def _kill(pids: Sequence[int]) -> set[int]:
    """Kill processes, and groups by their negative ids. Gives those that we may not kill."""
    spared = set()
    for pid in pids:
        try:
            os.kill(pid, signal.SIGKILL)
        except ProcessLookupError:
            continue
        except PermissionError:
            spared.add(pid)
    return spared
