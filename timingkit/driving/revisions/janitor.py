"""A program that clears up after a comparison, however that ends: it waits for its standard input to close.

Each line before that is a worker's process group as it starts, or minus that once it has ended.
"""

import contextlib
import os
import shutil
import signal
import sys

if __name__ == "__main__":
    groups = {int(line) for line in sys.stdin}
    for group in groups:
        if group > 0 and -group not in groups:
            with contextlib.suppress(OSError):
                os.killpg(group, signal.SIGKILL)
    for _ in range(3):  # a dying worker may write once more
        shutil.rmtree(sys.argv[1], ignore_errors=True)
