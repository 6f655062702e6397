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

_SUPERSEDED_HIGH_BYTE = SUPERSEDED_AT + 7  # This byte of a float64 is not 0 in any real time.


class _OpenLoan:
    """A loan in use. What each record needs of it is copied here, to save look-ups."""

    def __init__(self, loan: Loan) -> None:
        self.loan = loan
        self.verified = loan.position
        self.due = now() + CHECK_EVERY
        self.header = loan.header
        self.described = loan.described
        self.write = loan.extent.write

    def verify(self) -> bool:
        """Check that the file is still there and whole, and that the loan has not expired."""
        position = self.loan.extent.tell()
        found = os.stat(self.loan.path)
        if found.st_ino != self.loan.inode or found.st_size < self.loan.size or epoch_now() > self.loan.expires:
            return False
        self.verified = position
        self.due = now() + CHECK_EVERY
        self.header[ALIVE_AT : ALIVE_AT + 8] = struct.pack("<d", epoch_now())
        return True


class Window:
    """Writes records into a mapping. Once it has refused one it refuses all, until the disk sink opens it again."""

    def __init__(self) -> None:
        self._open_loan: _OpenLoan | None = None
        self._is_accepting = False
        self._last_shut = (0, 0, 0)

    def put(self, record: bytes, channel: int) -> bool:
        loan = self._open_loan
        try:
            if loan and self._is_accepting and loan.described[channel]:
                is_intact = now() < loan.due or loan.verify()
                if is_intact and not loan.header[_SUPERSEDED_HIGH_BYTE]:
                    loan.write(record)  # This is one step under the GIL. So short a copy writes its last byte last.
                    return True
        except (IndexError, ValueError):  # The channel is new, or there is no room.
            pass
        except OSError as error:
            if not is_system_error(error):
                raise
        self._is_accepting = False
        return False

    def open(self, loan: Loan) -> None:
        loan.extent.seek(loan.position)
        self._open_loan = _OpenLoan(loan)
        self._is_accepting = True

    def refuse(self) -> None:
        self._is_accepting = False

    def shut(self) -> tuple[int, int, int]:
        """Stop writing, and give what `Borrower.shut` describes."""
        if open_loan := self._open_loan:
            extent = open_loan.loan.extent
            tell_and_seek_to_end: Any = (extent.tell, functools.partial(extent.seek, 0, os.SEEK_END))
            # Both run in one C call, so that a thread in the middle of `put` either is counted or finds no room.
            # No call follows it, not even to min(), so no exception from a signal handler can.
            end, _ = map(operator.call, tell_and_seek_to_end)
            verified = open_loan.verified if open_loan.verified < end else end
            self._open_loan = None
            self._last_shut = (open_loan.loan.number, verified, end)
        return self._last_shut
