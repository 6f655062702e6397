"""Emulated users, who alternate between requests and thinks."""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Self

from timingkit.recording._portable import NO_USER
from timingkit.recording.clocks import EPOCH_OFFSET, epoch_now, now
from timingkit.recording.distributions import Distribution, sampler

if TYPE_CHECKING:
    from timingkit.recording.collector import Collector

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

    def __init__(self, collector: Collector, name: str, user: int = NO_USER) -> None:
        self._collector, self._name, self._user, self._ok = collector, name, user, True
        self._probe = collector._request_probe(name)

    def fail(self) -> None:
        """Count this request as failed, without raising."""
        self._ok = False

    def _open(self) -> None:
        self._began = now()
        self._collector._in_flight[self] = (self._name, self._user, self._began + EPOCH_OFFSET)

    def _close(self, kind: _Kind) -> None:
        duration = now() - self._began
        if self._collector._in_flight.pop(self, None):
            self._probe.emit(self._began + EPOCH_OFFSET, duration, self._ok and kind is None, self._detail, self._user)


class User(_Scope):
    """One emulated user. Give each thread or task its own."""

    _variable = current_user

    def __init__(self, collector: Collector) -> None:
        self._collector = collector
        self._id = next(collector._user_ids)
        self._think_time: object = self
        self._sampler: tuple[Callable[[], float], float | None]

    def request(self, name: str) -> Request:
        """Time one request, as `with` or `async with`."""
        return Request(self._collector, name, self._id)

    def think(self, seconds: float | Distribution) -> None:
        """Sleep for a number of seconds, or for a time drawn from a distribution."""
        planned, mean, began = self._plan(seconds)
        time.sleep(planned)
        self._record_think(began, planned, mean)

    async def athink(self, seconds: float | Distribution) -> None:
        """`think` for asyncio."""
        import asyncio

        planned, mean, began = self._plan(seconds)
        await asyncio.sleep(planned)
        self._record_think(began, planned, mean)

    def _plan(self, think_time: float | Distribution) -> tuple[float, float | None, float]:
        began = now()  # drawing is part of the think: SciPy can take longer over it than a short sleep lasts
        if think_time is not self._think_time:
            self._sampler, self._think_time = sampler(think_time), think_time
        draw, mean = self._sampler
        return draw(), mean, began

    def _record_think(self, began: float, planned: float, mean: float | None) -> None:
        duration = now() - began
        self._collector._think_probe(mean).emit(began + EPOCH_OFFSET, duration, True, planned, self._id)

    def _open(self) -> None:
        pass

    def _close(self, kind: _Kind) -> None:
        # Cancellation and Ctrl-C are how a test is stopped, not how a user dies.
        if kind is not None and issubclass(kind, Exception):
            self._collector._died.append((self._id, epoch_now(), kind.__name__))
