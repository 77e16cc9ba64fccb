"""A temporary folder that does not outlast its process for long, even after SIGKILL."""

from __future__ import annotations

import contextlib
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

_PREFIX = "ormonte-pool-"
_YOUNG = 60.0  # seconds in which a new folder's owner takes its lock


@contextlib.contextmanager
def folder(parent: Path | None = None) -> Iterator[Path]:
    """A new folder, locked while in use. This user's older ones that nobody has locked are removed."""
    path = Path(tempfile.mkdtemp(prefix=_PREFIX, dir=parent))
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, path, ignore_errors=True)
        if os.name == "posix" and _lock(path, stack):
            for other in path.parent.glob(f"{_PREFIX}*"):
                with contextlib.suppress(OSError), contextlib.ExitStack() as held:
                    facts = other.lstat()
                    if (
                        facts.st_uid == os.getuid()
                        and time.time() - facts.st_mtime > _YOUNG
                        and _lock(other, held)
                    ):
                        shutil.rmtree(other)
        yield path


def _lock(path: Path, stack: contextlib.ExitStack) -> bool:
    """Lock a file in the folder: NFS shows that to other machines, but not a lock on the folder itself."""
    import fcntl

    try:
        descriptor = os.open(path / "lock", os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True
