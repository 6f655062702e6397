"""What Linux says of a process."""

from __future__ import annotations

from timingkit.storage.system_errors import ignoring_system_errors

_FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC
# in /proc/<pid>/stat, after the name
_STATE = 0
_FLAGS = 6
_START_TIME = 19


def is_forked_without_exec() -> bool:
    status = _status("self")
    return bool(status and int(status[_FLAGS]) & _FORKED_WITHOUT_EXEC)


def start_time(process: int) -> str | None:
    status = _status(process)
    return status[_START_TIME] if status and status[_STATE] not in "ZX" else None


def process_identity(process: int) -> str | None:
    """Tells a running process from every other that has had its id, on any machine. None if that is not known."""
    with ignoring_system_errors, open("/proc/sys/kernel/random/boot_id") as boot:
        began = start_time(process)
        return began and f"{boot.read(8)}-{began}"
    return None


def _status(process: int | str) -> list[str] | None:
    with ignoring_system_errors, open(f"/proc/{process}/stat", errors="replace") as status:
        fields = status.read().rpartition(")")[2].split()
        return fields if len(fields) > _START_TIME else None
    return None
