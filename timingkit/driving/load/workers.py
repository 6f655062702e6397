"""The threads or tasks that do a load test's work. Each has its own state, which lasts from one step to the next."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import math
import queue
import threading
import warnings
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from typing import Any

from timingkit.driving.load.actions import Actions
from timingkit.driving.load.user_state import UserState, needs_event_loop, open_state, open_state_async
from timingkit.model.formatting import describe
from timingkit.recording.clocks import now

# These are set by judgement.
MOST_CONCURRENT_CALLS = 100_000  # One process cannot hold more.
_MOST_CONCURRENT_SETUPS = 8  # A thousand users should not all log in at the same instant.
_CLEANUP_SECONDS = 10.0  # A clean-up that takes longer is not waited for.
_READY_POLL_SECONDS = 0.001
_EXIT_POLL_SECONDS = 0.002


@contextlib.asynccontextmanager
async def running_workers(actions: Actions, setup: Callable[[], Any] | None) -> AsyncIterator[Workers]:
    """Yield a pool for these actions, and shut it down afterwards."""
    workers = Workers(setup, actions.are_async)
    try:
        yield workers
        workers.raise_any_error()
    finally:
        await workers.shut_down()
    if workers.error:  # The test is done, and its result stands.
        warnings.warn(f"Cleaning up a user's state failed: {describe(workers.error)}", RuntimeWarning, stacklevel=1)


class Workers:
    """A pool that grows as jobs need it to. A job is a function that takes a `UserState`.

    A worker is a thread, which takes jobs from its inbox. With `is_async`, jobs are coroutine functions and each runs
    as a task. A worker is then a task that only holds a state, so without `setup` none is needed.
    """

    def __init__(self, setup: Callable[[], Any] | None, is_async: bool) -> None:
        self._setup = setup
        self._is_async = is_async
        self._loop = asyncio.get_running_loop()
        self._idle: deque[Any] = deque()  # It holds threads' inboxes, or with `is_async` the states themselves.
        self._started_count = 0
        self._ready_count = 0
        self._exited_count = 0
        self._count_lock = threading.Lock()
        self._job_tasks: set[asyncio.Task[None]] = set()
        self._state_tasks: set[asyncio.Task[None]] = set()  # The loop itself keeps only weak references.
        self._inboxes: list[queue.SimpleQueue[Any]] = []
        self._shutting_down = asyncio.Event()
        self.error: BaseException | None = None
        """The first exception that got out of a setup, a job or a clean-up."""
        self.stuck = 0
        """How many workers are in calls that were given up on."""

    async def prepare(self, count: int, deadline: float = math.inf) -> bool:
        """Set up the states of this many workers. Return False if the deadline comes first."""
        if not self._setup:
            return True
        while self._ready_count < count and now() < deadline:
            while self._started_count < min(count, self._ready_count + _MOST_CONCURRENT_SETUPS):
                self._start_worker(first_job=None)
            await asyncio.sleep(_READY_POLL_SECONDS)
            self.raise_any_error()
        return self._ready_count >= count

    def raise_any_error(self) -> None:
        if error := self.error:
            self.error = None
            raise error

    def submit(self, job: Callable[[UserState], Any]) -> None:
        """Start a job at once, on a new worker if none is idle."""
        if self._is_async and not self._setup:
            self._start_job_task(job, ())
        elif not self._idle:
            self._start_worker(job)
        elif self._is_async:
            self._start_job_task(job, self._idle.pop())
        else:
            self._idle.pop().put(job)

    @property
    def is_busy(self) -> bool:
        return bool(self._job_tasks) if self._is_async else len(self._idle) < self._live_count

    @property
    def _live_count(self) -> int:
        return self._started_count - self._exited_count

    def cancel_jobs(self) -> None:
        """Cancel the jobs that are tasks. Threads cannot be cancelled, and look at their session instead."""
        for task in self._job_tasks:
            task.cancel()

    async def shut_down(self) -> None:
        """Clean up every state whose user is not stuck in a call."""
        self.cancel_jobs()
        deadline = now() + _CLEANUP_SECONDS
        if self._job_tasks:
            await asyncio.wait(self._job_tasks, timeout=_CLEANUP_SECONDS)
        self._shutting_down.set()
        for inbox in self._inboxes:
            inbox.put(None)
        stuck_threads = 0 if self._is_async else self.stuck
        while self._setup and self._live_count > stuck_threads and now() < deadline:
            await asyncio.sleep(_EXIT_POLL_SECONDS)

    def wait_for(self, awaitable: Awaitable[Any]) -> Any:
        """Run it on the event loop, and block the calling thread until it is done."""
        return asyncio.run_coroutine_threadsafe(_awaited(awaitable), self._loop).result()

    def _start_worker(self, first_job: Any) -> None:
        self._started_count += 1
        if self._is_async:
            self._state_tasks.add(self._loop.create_task(self._hold_state(first_job)))
        else:
            inbox: queue.SimpleQueue[Any] = queue.SimpleQueue()
            self._inboxes.append(inbox)
            # It is a daemon, since a thread that hangs must not keep the program alive.
            threading.Thread(target=self._run_thread, args=(inbox, first_job), daemon=True).start()

    def _start_job_task(self, job: Any, state: UserState) -> None:
        task = self._loop.create_task(job(state))
        self._job_tasks.add(task)
        task.add_done_callback(functools.partial(self._end_job_task, state))

    def _end_job_task(self, state: UserState, task: asyncio.Task[None]) -> None:
        self._job_tasks.discard(task)
        if self._setup:
            self._idle.append(state)
        if not self.error and not task.cancelled():
            self.error = task.exception()

    async def _hold_state(self, first_job: Any) -> None:
        """Make a state and clean it up in one task, as some clients need."""
        with self._noting_exit():
            async with contextlib.AsyncExitStack() as cleanups:
                assert self._setup
                state = (await open_state_async(self._setup(), cleanups),)
                self._ready_count += 1
                if first_job:
                    self._start_job_task(first_job, state)
                else:
                    self._idle.append(state)
                await self._shutting_down.wait()

    def _run_thread(self, inbox: queue.SimpleQueue[Any], first_job: Any) -> None:
        """Make a state, use it and clean it up in one thread, as a database connection may need."""
        with self._noting_exit(), contextlib.ExitStack() as cleanups:
            state = (self._open_state_in_thread(self._setup(), cleanups),) if self._setup else ()
            if first_job:
                inbox.put(first_job)
            else:
                self._idle.append(inbox)
            with self._count_lock:
                self._ready_count += 1
            while job := inbox.get():
                job(state)
                self._idle.append(inbox)

    @contextlib.contextmanager
    def _noting_exit(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = self.error or error
        finally:
            with self._count_lock:
                self._exited_count += 1

    def _open_state_in_thread(self, made: Any, cleanups: contextlib.ExitStack) -> Any:
        if not needs_event_loop(made):
            return open_state(made, cleanups)
        async_cleanups = contextlib.AsyncExitStack()
        cleanups.callback(lambda: self.wait_for(async_cleanups.aclose()))
        return self.wait_for(open_state_async(made, async_cleanups))


async def _awaited(awaitable: Awaitable[Any]) -> Any:
    return await awaitable
