"""Drives any callable, sync or async, as a load test."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any, TypedDict, Unpack

from timingkit.analysis.settings import Settings
from timingkit.api.collector import Collector, batch_of, recorder_of
from timingkit.api.results import Report
from timingkit.driving import loops
from timingkit.driving.session import Progress, Session
from timingkit.estimators.checks import Options
from timingkit.estimators.stopping import PrecisionRule
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.model.distributions import Distribution, sampler
from timingkit.model.errors import InputError, one_of, positive, whole
from timingkit.model.estimate import DEFAULT_TOLERANCE
from timingkit.recording.clocks import now

_MOST_AT_ONCE = 100_000


class _Options(TypedDict, total=False):
    users: int | None
    think: float | Distribution
    rate: float | None
    arrivals: str
    duration: float
    precision: float | None
    max_in_flight: int
    name: str | None
    collector: Collector | None
    warmup: float | str
    confidence_level: float
    assume_steady: bool
    progress: Callable[[Progress], object] | None


def run(action: Callable[[], object], **options: Unpack[_Options]) -> Report:
    """Call `action` over and over, and return the report. A call fails by raising. Ctrl-C gives the report so far.

    Closed loop: `users` (1), each pausing for `think` (0), which is seconds or a distribution. Open loop: `rate` calls
    a second, with `arrivals` "poisson" or "constant", at most `max_in_flight` (1,000) at once, each timed from its
    planned start. It stops after `duration` (10 s), or sooner once the mean is known to ±`precision`.

    `name` names the operation, and `collector` keeps the events. `warmup`, `confidence_level` and `assume_steady`
    are as for `tk.report`. `progress` is called with a `Progress` many times a second.
    """
    return LoadTest(action, **options).run(contextlib.nullcontext())


async def arun(action: Callable[[], object], **options: Unpack[_Options]) -> Report:
    """`run` on the current event loop, for an action that uses a client made on that loop."""
    test = LoadTest(action, **options)
    await test.drive()
    return test.report()


class LoadTest:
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
        collector: Collector | None = None,
        warmup: float | str = "auto",
        confidence_level: float = 0.95,
        assume_steady: bool = False,
        progress: Callable[[Progress], object] | None = None,
    ) -> None:
        if not callable(action):
            raise InputError(f"action must be a function, but is {action!r}. Pass it without calling it.")
        if rate is not None and (users is not None or think != 0):
            raise InputError("Give either users and a think time (closed loop) or a rate (open loop), not both.")
        self._users = whole(1 if users is None else users, "users")
        self._max_in_flight = whole(max_in_flight, "max_in_flight")
        if max(self._users, self._max_in_flight) > _MOST_AT_ONCE:
            raise InputError(f"One process cannot hold over {_MOST_AT_ONCE:,} calls at once. Use Locust for more.")
        sampler(think)
        self._think, self._progress = think, progress
        self._rate = None if rate is None else positive(rate, "rate")
        self._poisson = one_of(arrivals, "arrivals", ("poisson", "constant")) == "poisson"
        name = getattr(action, "__name__", "action").replace("<lambda>", "action") if name is None else name
        self._collector = collector or Collector()
        recorder_of(self._collector).request_probe(name)
        rule = (
            None
            if precision is None
            else PrecisionRule(precision, Options(confidence_level, assume_steady=assume_steady))
        )
        tolerance = precision or DEFAULT_TOLERANCE
        self._settings = Settings.checked(
            warmup=warmup, confidence_level=confidence_level, tolerance=tolerance, assume_steady=assume_steady
        )
        self._session = Session(action, name, recorder_of(self._collector), positive(duration, "duration"), rule)
        self._events: Batch | None = None

    async def drive(self) -> None:
        session = self._session
        session.began = now()
        if self._rate is None:
            load = asyncio.create_task(loops.closed_loop(session, self._users, self._think))
        else:
            load = asyncio.create_task(loops.open_loop(session, self._rate, self._poisson, self._max_in_flight))
        try:
            await session.watch(self._progress)
            await session.drain()
            session.check_reachable()
        finally:
            session.stopped.set()
            session.is_over = True
            # They were neither successes nor failures, and the report takes each as lasting at least this long.
            for request in session.open_requests.copy():
                session.recorder.abandon_request(request)
            self._events = batch_of(self._collector)
            load.cancel()
        await asyncio.wait([load])
        if not load.cancelled():
            load.result()

    def run(self, around: contextlib.AbstractAsyncContextManager[None]) -> Report:
        """`around` holds whatever must be made on the test's own event loop."""

        async def drive() -> None:
            async with around:
                await self.drive()

        if asyncio._get_running_loop():
            raise InputError("An event loop is already running, as in a notebook. Use: await tk.load.arun(...)")
        try:
            with asyncio.Runner() as runner:
                with contextlib.suppress(AttributeError):  # freezegun stops the loop's clock, and with it every sleep
                    runner.get_loop().time = now  # type: ignore[method-assign]
                runner.run(drive())
        except KeyboardInterrupt:
            self._session.findings.append(catalogue.INTERRUPTED())
        return self.report()

    def report(self) -> Report:
        table, facts = self._events or batch_of(self._collector)
        return Report(Batch(table, facts.with_findings(*self._session.closing_findings())), self._settings)
