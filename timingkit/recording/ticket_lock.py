"""Lets one thread at a time do some work, in a way that cannot deadlock the timed program."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable

from timingkit.model.unpatched import unpatched
from timingkit.recording.clocks import now

_POLL = 2e-5
_sleep = unpatched("time", "sleep")
_thread_id = unpatched("_thread", "get_ident")


class _Ticket:
    def __init__(self) -> None:
        self.thread = _thread_id()
        self.is_stuck = False


class TicketLock:
    """It uses no lock, since a fork can inherit one as held, and eventlet swaps them for its own."""

    def __init__(self) -> None:
        self._lines: defaultdict[int, dict[_Ticket, None]] = defaultdict(dict)

    def run(self, work: Callable[[], None], patience: float, is_done: Callable[[], bool] = bool) -> bool:
        """False if `work` was not run.

        That is when another thread did it, when one kept its turn beyond `patience` seconds, or when this is a signal
        handler or finaliser that interrupted its own thread's turn.
        """
        line = self._lines[os.getpid()]
        mine = _Ticket()
        if line and any(each.thread == mine.thread for each in list(line)):
            return False
        try:
            line[mine] = None
            waiting_for = None
            deadline = math.inf
            while (first := next(iter(line.copy()))) is not mine:
                if first is not waiting_for:
                    waiting_for = first
                    deadline = now() + patience
                first.is_stuck |= now() > deadline
                if first.is_stuck or is_done():
                    return False
                _sleep(_POLL)
            work()
            return True
        finally:
            del line[mine]
