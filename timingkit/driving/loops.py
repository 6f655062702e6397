"""The two ways to apply load: users who wait for their answers, and arrivals that wait for nothing."""

from __future__ import annotations

import asyncio
import queue
import random
import threading
from collections.abc import Callable
from typing import Any

from timingkit._finding import Finding
from timingkit._words import about
from timingkit.driving.session import Session
from timingkit.recording._portable import NO_USER
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.users import Request

_random = random.Random()


async def closed_loop(session: Session, users: int, think: Any) -> None:
    loop = asyncio.get_running_loop()

    # Each user starts part of the way through a think, so that they do not move in step.
    def in_thread() -> None:
        with session.collector.user() as user:
            session.stopped.wait(user._plan(think)[0] * _random.random())
            while not session.stopped.is_set():
                session.call(user.request(session.name), loop)
                planned, mean, began = user._plan(think)
                if not session.stopped.wait(planned):
                    user._record_think(began, planned, mean)

    async def in_task() -> None:
        with session.collector.user() as user:
            await asyncio.sleep(user._plan(think)[0] * _random.random())
            while not session.stopped.is_set():
                await session.call_async(user.request(session.name))
                if not session.stopped.is_set():
                    await user.athink(think)

    if session.is_async:
        await asyncio.gather(*(in_task() for _ in range(users)))
    else:
        for _ in range(users):
            threading.Thread(target=in_thread, daemon=True).start()


class _PlannedRequest(Request):
    """Timed from when it should have begun, so that a stall is not hidden."""

    def __init__(self, session: Session, planned: float) -> None:
        self._collector, self._name, self._user, self._ok = session.collector, session.name, NO_USER, True
        self._probe = session.collector._channel(ChannelKey(session.name, "request", detail="start_delay")).probe
        self._began = planned

    def _open(self) -> None:
        self._detail = max(now() - self._began, 0.0)
        self._collector._in_flight[self] = (self._name, NO_USER, self._began + EPOCH_OFFSET)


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
            request = _PlannedRequest(session, planned)
            session.open_requests.add(request)
            if session.is_async:
                tasks.add(task := loop.create_task(session.call_async(request)))
                task.add_done_callback(tasks.discard)
            else:
                threads.submit(session.call, request, loop)
        if (behind := min(now(), end) - planned) > 0.1:
            message = (
                f"The load generator could not keep up: about {about(behind * rate)} planned requests were never sent."
            )
            session.findings.append(
                Finding("generator_behind", "problem", message, "Lower the rate, or allow more requests at once.")
            )
        await asyncio.gather(*tasks)
    finally:
        threads.close()
        for task in tasks:
            task.cancel()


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
