"""What Linux says of a process."""

from __future__ import annotations

from timingkit.storage.system_errors import ignoring_system_errors

_FORKED_WITHOUT_EXEC = 0x40  # This is the kernel's flag PF_FORKNOEXEC.
_DEAD_STATES = "ZX"
_BOOT_ID_CHARACTERS = 8  # These are enough to tell one boot from another.
# These are positions among the fields of /proc/<pid>/stat that follow the name.
_STATE = 0
_FLAGS = 6
_START_TIME = 19


def is_forked_without_exec() -> bool:
    status = _status("self")
    return bool(status and int(status[_FLAGS]) & _FORKED_WITHOUT_EXEC)


def start_time(process: int) -> str | None:
    status = _status(process)
    if not status or status[_STATE] in _DEAD_STATES:
        return None
    return status[_START_TIME]


def process_identity(process: int) -> str | None:
    """Give a text that tells a running process from every other that has had its id, on any machine, if it can."""
    with ignoring_system_errors, open("/proc/sys/kernel/random/boot_id") as boot:
        began = start_time(process)
        if began:
            return f"{boot.read(_BOOT_ID_CHARACTERS)}-{began}"
    return None


def _status(process: int | str) -> list[str] | None:
    with ignoring_system_errors, open(f"/proc/{process}/stat", errors="replace") as status:
        fields = status.read().rpartition(")")[2].split()
        return fields if len(fields) > _START_TIME else None
    return None
