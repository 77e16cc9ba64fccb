"""Runs a command, and writes its wall time, peak memory and exit status to a file.

Linux counts a parent's memory into its child's peak, so the parent must be this small process and not the suite.
The peak is that of the command's largest process.
"""

import os
import sys
import time

if __name__ == "__main__":
    file, *command = sys.argv[1:]
    started = time.perf_counter()
    _, status, usage = os.wait4(os.posix_spawnp(command[0], command, os.environ), 0)
    seconds = time.perf_counter() - started
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    with open(file, "w", encoding="ascii") as out:
        print(seconds, peak / 1e6, os.waitstatus_to_exitcode(status), file=out)
