"""The threads or tasks that do a load test's work. Each has its own state, which lasts from one step to the next."""

from __future__ import annotations

import asyncio
import contextlib
import functools
import inspect
import queue
import threading
from collections import deque
from collections.abc import Awaitable, Callable, Iterator
from typing import Any

from timingkit.recording.clocks import now

State = tuple[Any, ...]
"""The action's arguments: what `setup` gave, or nothing."""
# By judgement.
_AT_ONCE = 8  # so that a thousand users do not all log in at the same instant
_TO_CLEAN_UP = 10.0


class Workers:
    """A job takes a `State`. With `is_async` it is a coroutine function. `error` is the first that got out of any."""

    def __init__(self, setup: Callable[[], Any] | None, is_async: bool) -> None:
        self._setup = setup
        self._is_async = is_async
        self._loop = asyncio.get_running_loop()
        self._idle: deque[Any] = deque()
        self._hired = self._ready = self._left = 0
        self._counting = threading.Lock()
        self._jobs: set[asyncio.Task[None]] = set()
        self._keepers: set[asyncio.Task[None]] = set()
        self._inboxes: list[queue.SimpleQueue[Any]] = []
        self._dismissed = asyncio.Event()
        self.error: BaseException | None = None
        self.stuck = 0
        """How many are in calls that were given up on."""

    async def muster(self, count: int, deadline: float = float("inf")) -> bool:
        """Have this many ready, unless the deadline comes first."""
        while self._setup and self._ready < count and now() < deadline:
            while self._hired < min(count, self._ready + _AT_ONCE):
                self._hire(None)
            await asyncio.sleep(0.001)
            self.check()
        return not self._setup or self._ready >= count

    def check(self) -> None:
        if error := self.error:
            self.error = None
            raise error

    def give(self, job: Callable[[State], Any]) -> None:
        if self._is_async and not self._setup:
            self._start(job, ())
        elif not self._idle:
            self._hire(job)
        elif self._is_async:
            self._start(job, self._idle.pop())
        else:
            self._idle.pop().put(job)

    @property
    def is_busy(self) -> bool:
        return bool(self._jobs) if self._is_async else len(self._idle) < self._hired - self._left

    def interrupt(self) -> None:
        """Threads cannot be, and look at their session instead."""
        for task in self._jobs:
            task.cancel()

    async def disband(self) -> None:
        """Clean up every state whose user is not stuck in a call."""
        self.interrupt()
        deadline = now() + _TO_CLEAN_UP
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=_TO_CLEAN_UP)
        self._dismissed.set()
        for inbox in self._inboxes:
            inbox.put(None)
        while self._setup and self._hired - self._left > self.stuck * (not self._is_async) and now() < deadline:
            await asyncio.sleep(0.002)

    def _hire(self, job: Any) -> None:
        self._hired += 1
        if self._is_async:
            self._keepers.add(self._loop.create_task(self._keep(job)))
        else:
            self._inboxes.append(inbox := queue.SimpleQueue[Any]())
            threading.Thread(
                target=self._serve, args=(inbox, job), daemon=True
            ).start()  # a hung one must not keep the program

    def _start(self, job: Any, state: State) -> None:
        self._jobs.add(task := self._loop.create_task(job(state)))
        task.add_done_callback(functools.partial(self._finished, state))

    def _finished(self, state: State, task: asyncio.Task[None]) -> None:
        self._jobs.discard(task)
        self._idle.extend([state] if self._setup else [])
        self.error = self.error or (None if task.cancelled() else task.exception())

    async def _keep(self, job: Any) -> None:
        """One task both makes a state and cleans it up, as some clients need."""
        with self._accounted():
            async with contextlib.AsyncExitStack() as stack:
                assert self._setup
                state = (await _entered(self._setup(), stack),)
                self._ready += 1
                self._start(job, state) if job else self._idle.append(state)
                await self._dismissed.wait()

    def _serve(self, inbox: queue.SimpleQueue[Any], job: Any) -> None:
        """Likewise one thread, as a database connection may need."""
        with self._accounted(), contextlib.ExitStack() as stack:
            state = (self._entered_here(self._setup(), stack),) if self._setup else ()
            inbox.put(job) if job else self._idle.append(inbox)
            with self._counting:
                self._ready += 1
            while job := inbox.get():
                job(state)
                self._idle.append(inbox)

    @contextlib.contextmanager
    def _accounted(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            self.error = self.error or error
        finally:
            with self._counting:
                self._left += 1

    def _entered_here(self, made: Any, stack: contextlib.ExitStack) -> Any:
        if not (inspect.isawaitable(made) or inspect.isasyncgen(made) or _closes_by_awaiting(made)):
            return _entered_plainly(made, stack)
        on_the_loop = contextlib.AsyncExitStack()
        stack.callback(lambda: self.wait_for(on_the_loop.aclose()))
        return self.wait_for(_entered(made, on_the_loop))

    def wait_for(self, awaitable: Awaitable[Any]) -> Any:
        """From a thread."""
        return asyncio.run_coroutine_threadsafe(_awaited(awaitable), self._loop).result()


async def _awaited(awaitable: Awaitable[Any]) -> Any:
    return await awaitable


def _closes_by_awaiting(made: Any) -> bool:
    closers = getattr(made, "aclose", None), getattr(made, "close", None)
    return any(map(inspect.iscoroutinefunction, closers)) or (
        hasattr(made, "__aenter__") and not hasattr(made, "__enter__")
    )


async def _entered(made: Any, stack: contextlib.AsyncExitStack) -> Any:
    made = await made if inspect.isawaitable(made) else made
    if inspect.isasyncgen(made):
        stack.push_async_callback(made.aclose)
        state = await anext(made)
        stack.push_async_callback(anext, made, None)
        return state
    if not _closes_by_awaiting(made):
        return _entered_plainly(made, stack.enter_context(contextlib.ExitStack()))
    if close := getattr(made, "aclose", None) or getattr(made, "close", None):
        stack.push_async_callback(close)
        return made
    return await stack.enter_async_context(made)


def _entered_plainly(made: Any, stack: contextlib.ExitStack) -> Any:
    """A client is closed and not entered, since one that has logged in is open already."""
    if inspect.isgenerator(made):
        stack.callback(made.close)
        state = next(made)
        stack.callback(next, made, None)
        return state
    if callable(getattr(made, "close", None)):
        stack.callback(made.close)
        return made
    return stack.enter_context(made) if hasattr(made, "__enter__") else made
