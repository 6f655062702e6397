"""Emulated users, who alternate between requests and thinks."""

from __future__ import annotations

import contextlib
import itertools
import math
import random
import sys
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, Self

from timingkit.model.distributions import Distribution, sampler
from timingkit.model.labels import Labels, checked_labels
from timingkit.model.record import NO_USER
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import now, on_epoch
from timingkit.recording.innermost import numbers_of
from timingkit.recording.nesting import INNER, ROOT
from timingkit.recording.recorder import Recorder

current_user: ContextVar[User | None] = ContextVar("timingkit_user", default=None)
current_request: ContextVar[Request | None] = ContextVar("timingkit_request", default=None)
_DRAWS_FOR_A_REST = 8  # The think that a new user is part way through is chosen among this many, by judgement.
_random = random.Random()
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
        with contextlib.suppress(ValueError, RuntimeError):  # It may be left in another context, as fixtures are.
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
    _role = INNER
    _delay = math.nan
    has_steps = False
    """Whether the calls of instrumented clients within it are recorded too."""
    status: int | None = None
    """The status of the first of those calls that failed, or else of the last."""
    error: str | None = None
    server_time: float | None = None
    """The sum of what the servers of those calls took."""

    def __init__(self, recorder: Recorder, name: str, user: int = NO_USER, labels: Labels = ()) -> None:
        self.recorder = recorder
        self.name = name
        self._user = user
        self.ok = True
        self._probe = recorder.request_probe(name, labels)

    def fail(self) -> None:
        """Count this request as failed, without raising."""
        self.ok = False

    def _open(self) -> None:
        self._call = self._probe.begin(self._role)
        self._set_beginning()
        self._start = on_epoch(self.began)  # The event must have the very start that its opening had.
        self.recorder.open_request(self, self._probe, self._user, self._start)

    def _set_beginning(self) -> None:
        self.began = now()

    def _gives_server_time(self) -> bool:
        return self.server_time is not None and self.server_time >= 0

    def _close(self, kind: _Kind) -> None:
        duration = now() - self.began
        probe, _, covered = self._probe.leave(self._call)
        if not self.recorder.close_request(self):
            return
        # A failed call explains an exception that follows it, such as that of raise_for_status().
        is_explained = not self.ok and (self.status or self.error)
        error = kind.__name__ if kind and not is_explained else self.error
        has_server_time = self._gives_server_time()
        if self.status or error:
            probe = probe.channel.ending(self.status, error, has_server_time)
        detail = (self.server_time or 0.0) if has_server_time else self._delay
        ok = self.ok and not kind
        probe.emit(self._start, duration, ok, detail, self._user, covered, *numbers_of(self._call))


class Journey(Request):
    """One call of a load test's action."""

    _role = ROOT
    has_steps = True


class PlannedJourney(Journey):
    """A journey that is timed from when it should have begun, so that a stall is not hidden."""

    # A record has room for the server's time or for the start delay, so journeys alternate between them.
    _chooses_server_time = itertools.cycle((False, True))

    def __init__(self, recorder: Recorder, name: str, planned: float) -> None:
        self.recorder = recorder
        self.name = name
        self._user = NO_USER
        self.ok = True
        self._probe = recorder.channel(ChannelKey(name, "request", detail="start_delay", test=recorder.test)).probe
        self.began = planned

    def _set_beginning(self) -> None:
        self._delay = max(now() - self.began, 0.0)

    def _gives_server_time(self) -> bool:
        return super()._gives_server_time() and next(self._chooses_server_time)


class User(_Scope):
    """One emulated user. Give each thread or task its own."""

    _variable = current_user

    def __init__(self, recorder: Recorder) -> None:
        self.recorder = recorder
        self.number = next(recorder.user_numbers)
        self._think_time: object = self  # No think time is this object, so the first think makes a sampler.
        self._sampler: tuple[Callable[[], float], float | None]

    def request(self, name: str, *, labels: Mapping[str, object] | None = None) -> Request:
        """Time one request, as `with` or `async with`."""
        self.recorder.gauge.look()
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
        """Draw a think. Give its length, the distribution's mean, and when it began."""
        began = now()  # Drawing is part of the think: SciPy can take longer over it than a short sleep lasts.
        if think_time is not self._think_time:
            self._sampler = sampler(think_time)
            self._think_time = think_time
        draw, mean = self._sampler
        return draw(), mean, began

    def rest_of_a_think(self, think_time: float | Distribution) -> float:
        """Draw what is left of a think for a user who has been there all along, and so is likelier in a long one."""
        draws = [self.plan_think(think_time)[0] for _ in range(_DRAWS_FOR_A_REST)]
        if not any(draws):
            return 0.0
        (think,) = _random.choices(draws, weights=draws)
        return think * _random.random()

    def record_think(self, began: float, planned: float, mean: float | None) -> None:
        duration = now() - began
        self.recorder.think_probe(mean).emit(on_epoch(began), duration, True, planned, self.number)

    def _open(self) -> None:
        self.recorder.gauge.enter(self)

    def _close(self, kind: _Kind) -> None:
        self.recorder.gauge.leave(self)
        # Cancellation and Ctrl-C are how a test is stopped, not how a user dies.
        if kind is not None and (issubclass(kind, Exception) or _is_stray_cancellation(kind)):
            self.recorder.user_died(self.number, kind)


def _is_stray_cancellation(kind: type[BaseException]) -> bool:
    """Say whether this is a cancellation of something that the user awaited, when nobody had cancelled the user."""
    asyncio = sys.modules.get("asyncio")
    if not asyncio or not issubclass(kind, asyncio.CancelledError):
        return False
    task = asyncio._get_running_loop() and asyncio.current_task()
    return not (task and task.cancelling())
