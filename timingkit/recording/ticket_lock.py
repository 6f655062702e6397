"""Lets one thread at a time do some work, in a way that cannot deadlock the timed program."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable

from timingkit.model.unpatched import unpatched
from timingkit.recording.clocks import now

_POLL_SECONDS = 2e-5  # A waiting thread sleeps this long between looks at the queue, by judgement.
_sleep = unpatched("time", "sleep")
_thread_id = unpatched("_thread", "get_ident")


class _Ticket:
    def __init__(self) -> None:
        self.thread = _thread_id()
        self.is_stuck = False


class TicketLock:
    """Serves threads in the order in which they came.

    It uses none of the system's locks, since a fork can inherit one as held, and eventlet swaps them for its own.
    """

    def __init__(self) -> None:
        self._queues_by_process: defaultdict[int, dict[_Ticket, None]] = defaultdict(dict)

    def run(self, work: Callable[[], None], timeout: float, is_done: Callable[[], bool] | None = None) -> bool:
        """Run `work` while holding the lock, and return whether it was run.

        It is not run if `is_done` says that another thread did it, if one holds the lock beyond `timeout` seconds, or
        if this is a signal handler or finaliser whose own thread is already in the queue.
        """
        queue = self._queues_by_process[os.getpid()]
        mine = _Ticket()
        if queue and any(each.thread == mine.thread for each in list(queue)):
            return False
        try:
            queue[mine] = None
            waiting_for = None
            deadline = math.inf
            while (holder := next(iter(queue.copy()))) is not mine:
                if holder is not waiting_for:
                    waiting_for = holder
                    deadline = now() + timeout
                if now() > deadline:
                    holder.is_stuck = True  # Those who come later need not wait for it at all.
                if holder.is_stuck or (is_done and is_done()):
                    return False
                _sleep(_POLL_SECONDS)
            work()
            return True
        finally:
            del queue[mine]
