"""Maps parts of a file into memory, where that cannot crash the process."""

from __future__ import annotations

import errno
import io
import mmap
import os
import sys
from collections.abc import Container

from timingkit.storage.system_errors import ignoring_system_errors, is_system_error

# Copy-on-write and remote file systems can fail a write to space that they have reserved, which in a mapping is SIGBUS.
_RISKY = ("btrfs", "zfs", "bcachefs", "nfs", "cifs", "smb", "fuse", "9p", "virtiofs", "ceph", "lustre", "gpfs", "afs")
_OUT_OF_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.EIO)
_MADV_POPULATE_WRITE = 23  # This is Linux's number, which Python does not name.
_never_closed: list[mmap.mmap] = []


def is_safe_to_map(folder: str) -> bool:
    if sys.platform != "linux" or not hasattr(os, "posix_fallocate"):
        return False
    device = os.stat(folder).st_dev
    device_numbers = f"{os.major(device)}:{os.minor(device)}"
    with ignoring_system_errors, open("/proc/self/mountinfo", errors="replace") as mounts:
        for line in mounts:
            if line.split()[2] == device_numbers:
                file_system = line.partition(" - ")[2]
                return not file_system.startswith(_RISKY)
        return False  # The device is in no mount, as on a btrfs subvolume.
    return True


def reserve_and_map(file: io.FileIO, begin: int, end: int) -> mmap.mmap | None:
    """Map the bytes from `begin`, which is a page's start, to `end`.

    Return None if this file cannot be mapped. Raise OSError if there is merely no room now.
    """
    try:
        os.posix_fallocate(file.fileno(), begin, end - begin)
        mapped = mmap.mmap(file.fileno(), end - begin, offset=begin)
    except ValueError:  # Someone has just cut the file.
        raise OSError(errno.EIO, os.strerror(errno.EIO)) from None
    except OSError as error:
        if error.errno in _OUT_OF_ROOM or not is_system_error(error):
            raise
        return None
    with ignoring_system_errors:
        mapped.madvise(_MADV_POPULATE_WRITE)  # One fault for all the pages is cheaper than one each.
    return mapped


def release(mapped: mmap.mmap, file_sizes: Container[int]) -> None:
    """Close a mapping, unless a daemon has closed its descriptor and reused it. The file's size tells which."""
    with ignoring_system_errors:
        if mapped.closed or mapped.size() in file_sizes:
            mapped.close()
            return
    _never_closed.append(mapped)
