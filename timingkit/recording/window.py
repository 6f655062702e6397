"""The part of a mapped segment that probes write to, with no call to the system. `native/window.h` is the same in C."""

from __future__ import annotations

import functools
import operator
import os
import struct
from typing import TYPE_CHECKING, Any

from timingkit.recording.clocks import epoch_now, now
from timingkit.storage.layout import ALIVE_AT, CHECK_EVERY, SUPERSEDED_AT
from timingkit.storage.system_errors import is_system_error

if TYPE_CHECKING:
    from timingkit.storage.segment import Loan

_SUPERSEDED = SUPERSEDED_AT + 7  # the byte that is not 0 in any time


class _Lease:
    def __init__(self, loan: Loan) -> None:
        self.loan = loan
        self.verified = loan.position
        self.due = now() + CHECK_EVERY
        self.header = loan.header
        self.described = loan.described
        self.write = loan.extent.write

    def verify(self) -> bool:
        position = self.loan.extent.tell()
        found = os.stat(self.loan.path)
        if found.st_ino != self.loan.inode or found.st_size < self.loan.size or epoch_now() > self.loan.expires:
            return False
        self.verified = position
        self.due = now() + CHECK_EVERY
        self.header[ALIVE_AT : ALIVE_AT + 8] = struct.pack("<d", epoch_now())
        return True


class Window:
    """It takes the usual record. Once it has refused one it refuses all, until the disk sink has opened it again."""

    def __init__(self) -> None:
        self._lease: _Lease | None = None
        self._is_accepting = False
        self._last = 0, 0, 0

    def put(self, record: bytes, channel: int) -> bool:
        lease = self._lease
        try:
            if lease and self._is_accepting and lease.described[channel]:  # noqa: SIM102
                if (now() < lease.due or lease.verify()) and not lease.header[_SUPERSEDED]:
                    lease.write(record)  # one step under the GIL. So short a copy writes its last byte last.
                    return True
        except (IndexError, ValueError):  # a new channel, or no room
            pass
        except OSError as error:
            if not is_system_error(error):
                raise
        self._is_accepting = False
        return False

    def open(self, loan: Loan) -> None:
        loan.extent.seek(loan.position)
        self._lease = _Lease(loan)
        self._is_accepting = True

    def refuse(self) -> None:
        self._is_accepting = False

    def shut(self) -> tuple[int, int, int]:
        if lease := self._lease:
            steps: Any = lease.loan.extent.tell, functools.partial(lease.loan.extent.seek, 0, os.SEEK_END)
            # In one C call, so that a thread in the middle of `put` either is counted or finds no room.
            # No call follows it, so no exception from a signal handler can.
            end, _ = map(operator.call, steps)
            self._lease = None
            self._last = (lease.loan.number, lease.verified if lease.verified < end else end, end)
        return self._last
