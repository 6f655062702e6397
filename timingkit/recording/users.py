"""Emulated users, who alternate between requests and thinks."""

from __future__ import annotations

import contextlib
import math
import sys
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, Self

from timingkit.model.distributions import Distribution, sampler
from timingkit.model.labels import Labels, checked_labels
from timingkit.model.record import NO_USER
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.recorder import Recorder

current_user: ContextVar[User | None] = ContextVar("timingkit_user", default=None)
current_request: ContextVar[Request | None] = ContextVar("timingkit_request", default=None)
_Kind = type[BaseException] | None


class _Scope:
    """A context manager, sync or async, that is the value of a context variable while it is open."""

    _variable: ContextVar[Any]

    def __enter__(self) -> Self:
        self._token = self._variable.set(self)
        self._open()
        return self

    def __exit__(self, kind: _Kind, error: object, traceback: object) -> None:
        self._close(kind)
        with contextlib.suppress(ValueError, RuntimeError):  # left in another context, as fixtures can be
            self._variable.reset(self._token)

    async def __aenter__(self) -> Self:
        return self.__enter__()

    async def __aexit__(self, kind: _Kind, error: object, traceback: object) -> None:
        self.__exit__(kind, error, traceback)

    def _open(self) -> None:
        raise NotImplementedError

    def _close(self, kind: _Kind) -> None:
        raise NotImplementedError


class Request(_Scope):
    """One request. It fails if an exception leaves it, or if `fail()` is called."""

    _variable = current_request
    _detail = math.nan
    status: int | None = None
    """Of the last call within it that an instrumented client made, or of the first that failed."""
    error: str | None = None

    def __init__(self, recorder: Recorder, name: str, user: int = NO_USER, labels: Labels = ()) -> None:
        self.recorder, self._user, self.ok = recorder, user, True
        self._probe = recorder.request_probe(name, labels)

    def fail(self) -> None:
        """Count this request as failed, without raising."""
        self.ok = False

    def _open(self) -> None:
        self._call, self.began = self._probe.begin(), now()
        self.recorder.open_request(self, self._probe, self._user, self.began + EPOCH_OFFSET)

    def _close(self, kind: _Kind) -> None:
        duration = now() - self.began
        probe, _, covered = self._probe.leave(self._call)
        if self.recorder.close_request(self):
            is_explained = not self.ok and (self.status or self.error)  # as when raise_for_status() follows
            error = self.error if is_explained or not kind else kind.__name__
            probe = probe.channel.ending(self.status, error) if self.status or error else probe
            probe.emit(self.began + EPOCH_OFFSET, duration, self.ok and not kind, self._detail, self._user, covered)


class PlannedRequest(Request):
    """Timed from when it should have begun, so that a stall is not hidden."""

    def __init__(self, recorder: Recorder, name: str, planned: float) -> None:
        self.recorder, self._user, self.ok = recorder, NO_USER, True
        self._probe = recorder.channel(ChannelKey(name, "request", detail="start_delay")).probe
        self.began = planned

    def _open(self) -> None:
        self._call, self._detail = self._probe.begin(), max(now() - self.began, 0.0)
        self.recorder.open_request(self, self._probe, NO_USER, self.began + EPOCH_OFFSET)


class User(_Scope):
    """One emulated user. Give each thread or task its own."""

    _variable = current_user

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.number = next(recorder.user_numbers)
        self._think_time: object = self
        self._sampler: tuple[Callable[[], float], float | None]

    def request(self, name: str, *, labels: Mapping[str, object] | None = None) -> Request:
        """Time one request, as `with` or `async with`."""
        return Request(self.recorder, name, self.number, () if labels is None else checked_labels(labels))

    def think(self, seconds: float | Distribution) -> None:
        """Sleep for a number of seconds, or for a time drawn from a distribution."""
        planned, mean, began = self.plan_think(seconds)
        time.sleep(planned)
        self.record_think(began, planned, mean)

    async def athink(self, seconds: float | Distribution) -> None:
        """`think` for asyncio."""
        import asyncio

        planned, mean, began = self.plan_think(seconds)
        await asyncio.sleep(planned)
        self.record_think(began, planned, mean)

    def plan_think(self, think_time: float | Distribution) -> tuple[float, float | None, float]:
        began = now()  # drawing is part of the think: SciPy can take longer over it than a short sleep lasts
        if think_time is not self._think_time:
            self._sampler, self._think_time = sampler(think_time), think_time
        draw, mean = self._sampler
        return draw(), mean, began

    def record_think(self, began: float, planned: float, mean: float | None) -> None:
        duration = now() - began
        self.recorder.think_probe(mean).emit(began + EPOCH_OFFSET, duration, True, planned, self.number)

    def _open(self) -> None:
        pass

    def _close(self, kind: _Kind) -> None:
        # Cancellation and Ctrl-C are how a test is stopped, not how a user dies.
        if kind is not None and (issubclass(kind, Exception) or _is_stray_cancellation(kind)):
            self.recorder.user_died(self.number, kind)


def _is_stray_cancellation(kind: type[BaseException]) -> bool:
    """Whether it came from something that the user awaited, when nobody had cancelled the user."""
    asyncio = sys.modules.get("asyncio")
    if not asyncio or not issubclass(kind, asyncio.CancelledError):
        return False
    task = asyncio._get_running_loop() and asyncio.current_task()
    return not (task and task.cancelling())
