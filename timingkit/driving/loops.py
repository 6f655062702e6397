"""The two ways to apply load: users who wait for their answers, and arrivals that wait for nothing."""

from __future__ import annotations

import asyncio
import queue
import random
import threading
from collections.abc import Callable
from typing import Any

from timingkit.driving.session import Session
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.users import PlannedRequest, User

_random = random.Random()
_MOST_UNSENT_GROUPS = 500
_NOTABLY_BEHIND = 0.1  # seconds: more than the driver takes to notice that it should stop


async def closed_loop(session: Session, users: int, think: Any) -> None:
    loop = asyncio.get_running_loop()

    # Each user starts part of the way through a think, so that they do not move in step.
    def in_thread() -> None:
        with User(session.recorder) as user:
            session.stopped.wait(user.plan_think(think)[0] * _random.random())
            while not session.stopped.is_set():
                session.call(user.request(session.name), loop)
                planned, mean, began = user.plan_think(think)
                if not session.stopped.wait(planned):
                    user.record_think(began, planned, mean)

    async def in_task() -> None:
        with User(session.recorder) as user:
            await asyncio.sleep(user.plan_think(think)[0] * _random.random())
            while not session.stopped.is_set():
                await session.call_async(user.request(session.name))
                if not session.stopped.is_set():
                    await user.athink(think)

    if session.is_async:
        await asyncio.gather(*(in_task() for _ in range(users)))
    else:
        for _ in range(users):
            threading.Thread(target=in_thread, daemon=True).start()


async def open_loop(session: Session, rate: float, poisson: bool, max_in_flight: int) -> None:
    loop, threads = asyncio.get_running_loop(), _Threads()
    tasks: set[asyncio.Task[None]] = set()
    planned, end = session.began, session.began + session.duration
    try:
        while (planned := planned + (_random.expovariate(rate) if poisson else 1 / rate)) < end:
            await asyncio.sleep(planned - now())
            while len(session.open_requests) >= max_in_flight and not session.stopped.is_set():
                await asyncio.sleep(0.001)
            if session.stopped.is_set():
                break
            request = PlannedRequest(session.recorder, session.name, planned)
            session.open_requests.add(request)
            if session.is_async:
                tasks.add(task := loop.create_task(session.call_async(request)))
                task.add_done_callback(tasks.discard)
            else:
                threads.submit(session.call, request, loop)
        if (behind := min(now(), end) - planned) > _NOTABLY_BEHIND:
            _note_never_sent(session, planned, behind, max(1, round(behind * rate)))
        await asyncio.gather(*tasks)
    finally:
        threads.close()
        for task in tasks:
            task.cancel()


def _note_never_sent(session: Session, first: float, seconds: float, count: int) -> None:
    groups = min(count, _MOST_UNSENT_GROUPS)
    for group in range(groups):
        size = (group + 1) * count // groups - group * count // groups
        session.recorder.never_sent(session.name, first + seconds * (group + 0.5) / groups + EPOCH_OFFSET, size)


class _Threads:
    """A pool that grows on demand. Unlike ThreadPoolExecutor's, its threads do not keep a hung program alive."""

    def __init__(self) -> None:
        self._work: queue.SimpleQueue[tuple[Callable[..., None], tuple[Any, ...]] | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)

    def submit(self, function: Callable[..., None], *arguments: Any) -> None:
        self._work.put((function, arguments))
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._serve, daemon=True).start()

    def _serve(self) -> None:
        while work := self._work.get():
            work[0](*work[1])
            self._idle.release()
        self.close()

    def close(self) -> None:
        self._work.put(None)
