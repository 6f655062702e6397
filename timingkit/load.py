"""Drives any callable, sync or async, as a load test."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

from timingkit import _errors
from timingkit._finding import Finding as _Finding
from timingkit.driving import loops as _loops
from timingkit.driving.session import Progress
from timingkit.driving.session import Session as _Session
from timingkit.estimators.stopping import PrecisionRule as _PrecisionRule
from timingkit.events.provenance import Provenance as _Provenance
from timingkit.recording import distributions as _distributions
from timingkit.recording.clocks import now as _now
from timingkit.recording.collector import Collector as _Collector
from timingkit.reporting.analysis import report as _report
from timingkit.reporting.report import Report as _Report
from timingkit.reporting.sources import warmup_seconds as _warmup_seconds

__all__ = ["Progress", "arun", "run"]
_MOST_AT_ONCE = 100_000


class _Options(TypedDict, total=False):
    users: int | None
    think: float | _distributions.Distribution
    rate: float | None
    arrivals: str
    duration: float
    precision: float | None
    max_in_flight: int
    name: str | None
    collector: _Collector | None
    warmup: float | str
    confidence_level: float
    progress: Callable[[Progress], object] | None


def run(action: Callable[[], object], **options: Unpack[_Options]) -> _Report:
    """Call `action` over and over, and return the report. A call fails by raising. Ctrl-C gives the report so far.

    Closed loop: `users` (1), each pausing for `think` (0), which is seconds or a distribution. Open loop: `rate` calls
    a second, with `arrivals` "poisson" or "constant", at most `max_in_flight` (1,000) at once, each timed from its
    planned start. It stops after `duration` (10 s), or sooner once the mean is known to ±`precision`.

    `name` names the operation, and `collector` keeps the events. `warmup` and `confidence_level` are as for
    `tk.report`. `progress` is called with a `Progress` many times a second.
    """
    return _Test(action, **options).run(contextlib.nullcontext())


async def arun(action: Callable[[], object], **options: Unpack[_Options]) -> _Report:
    """`run` on the current event loop, for an action that uses a client made on that loop."""
    test = _Test(action, **options)
    await test.drive()
    return test.report()


class _Test:
    def __init__(
        self,
        action: Callable[[], object],
        *,
        users: int | None = None,
        think: Any = 0.0,
        rate: float | None = None,
        arrivals: str = "poisson",
        duration: float = 10.0,
        precision: float | None = None,
        max_in_flight: int = 1000,
        name: str | None = None,
        collector: _Collector | None = None,
        warmup: float | str = "auto",
        confidence_level: float = 0.95,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        if not callable(action):
            raise _errors.InputError(f"action must be a function, but is {action!r}. Pass it without calling it.")
        if rate is not None and (users is not None or think != 0):
            raise _errors.InputError(
                "Give either users and a think time (closed loop) or a rate (open loop), not both."
            )
        self._users = _errors.whole(1 if users is None else users, "users")
        self._max_in_flight = _errors.whole(max_in_flight, "max_in_flight")
        if max(self._users, self._max_in_flight) > _MOST_AT_ONCE:
            raise _errors.InputError(
                f"One process cannot hold over {_MOST_AT_ONCE:,} calls at once. Use Locust for more."
            )
        _distributions.sampler(think)
        _warmup_seconds(warmup)
        level = _errors.fraction(confidence_level, "confidence_level")
        self._think, self._progress = think, progress
        self._rate = None if rate is None else _errors.positive(rate, "rate")
        self._poisson = _errors.one_of(arrivals, "arrivals", ("poisson", "constant")) == "poisson"
        name = getattr(action, "__name__", "action").replace("<lambda>", "action") if name is None else name
        collector = collector or _Collector()
        collector._request_probe(name)
        rule = None if precision is None else _PrecisionRule(precision, level)
        self._session = _Session(action, name, collector, _errors.positive(duration, "duration"), rule)
        self._report_options: dict[str, Any] = {
            "warmup": warmup,
            "confidence_level": level,
            "tolerance": precision or 0.1,
        }
        self._events: Any = None

    async def drive(self) -> None:
        session = self._session
        session.began = _now()
        if self._rate is None:
            load = asyncio.create_task(_loops.closed_loop(session, self._users, self._think))
        else:
            load = asyncio.create_task(_loops.open_loop(session, self._rate, self._poisson, self._max_in_flight))
        try:
            await session.watch(self._progress)
            await session.drain()
            session.check_reachable()
        finally:
            session.stopped.set()
            self._events = session.collector.events()
            # Abandoned here, they were neither successes nor failures. The report lists them as in flight.
            for request in session.open_requests.copy():
                session.collector._in_flight.pop(request, None)
            load.cancel()
        await asyncio.wait([load])
        if not load.cancelled():
            load.result()

    def run(self, around: contextlib.AbstractAsyncContextManager[None]) -> _Report:
        """`around` holds whatever must be made on the test's own event loop."""

        async def drive() -> None:
            async with around:
                await self.drive()

        if asyncio._get_running_loop():
            raise _errors.InputError("An event loop is already running, as in a notebook. Use: await tk.load.arun(...)")
        try:
            asyncio.run(drive())
        except KeyboardInterrupt:
            self._session.findings.append(
                _Finding("interrupted", "note", "The test was interrupted.", "This is the report so far.")
            )
        return self.report()

    def report(self) -> _Report:
        events = self._session.collector.events() if self._events is None else self._events
        provenance = _Provenance.of(events)
        provenance.findings += self._session.closing_findings()
        return _report(provenance.attach(events), **self._report_options)
