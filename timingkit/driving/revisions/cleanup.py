"""A program that kills a comparison's workers and deletes its scratch folder, however the comparison ends.

Its argument is the folder. It acts when its standard input closes. Each line before that is the number of a worker's
process group as it starts, or minus that number once it has ended.
"""

import contextlib
import os
import shutil
import signal
import sys

_DELETE_ATTEMPTS = 3  # A dying worker may write once more.

if __name__ == "__main__":
    groups = {int(line) for line in sys.stdin}
    for group in groups:
        if group > 0 and -group not in groups:
            with contextlib.suppress(OSError):
                os.killpg(group, signal.SIGKILL)
    for _ in range(_DELETE_ATTEMPTS):
        shutil.rmtree(sys.argv[1], ignore_errors=True)
