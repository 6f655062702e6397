"""One load test while it runs: what has happened so far, and when to stop."""

from __future__ import annotations

import array
import asyncio
import contextlib
import inspect
import math
import threading
from collections import Counter, deque
from collections.abc import Callable, Coroutine, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from timingkit.analysis.steps import Stop
from timingkit.driving.load.actions import Actions
from timingkit.driving.load.guard import Guard
from timingkit.driving.load.workers import State, Workers
from timingkit.estimators.series.stopping import PrecisionRule
from timingkit.findings import catalogue
from timingkit.findings.finding import Finding
from timingkit.model.errors import InputError
from timingkit.recording.clocks import now
from timingkit.recording.recorder import Recorder
from timingkit.recording.users import Request

_LOOK_EVERY = 0.05
_GRACE = 5.0
_REFUSALS = 10
_PATIENCE = 2.0
_NO_ANSWER = (
    "gaierror",
    "ClientConnectorError",
    "ConnectError",
    "ConnectionError",
    "SSLCertVerificationError",
    "SSLError",
)


@dataclass(frozen=True)
class Progress:
    """`precision` is the mean's relative error at the last look, when stopping on one."""

    elapsed: float
    requests: int
    failed: int
    precision: float | None


class Session:
    """`stop` says why the `guard` cut it short, if it did."""

    def __init__(
        self,
        actions: Actions,
        workers: Workers,
        recorder: Recorder,
        duration: float,
        rule: PrecisionRule | None = None,
        guard: Guard | None = None,
    ) -> None:
        self.actions = actions
        self.workers = workers
        self.recorder = recorder
        self.duration = duration
        self.stopped = threading.Event()
        self.is_over = False
        """Set once the driver is about to cancel whatever is still running."""
        self.findings: list[Finding] = []
        self.open_requests: set[Request] = set()
        self.stop: Stop = None
        self.must_be_reachable = True
        self.abandoned = 0
        self._rule = rule
        self._guard = guard
        self._durations = array.array("d")
        self._failures = array.array("b")
        self._recent: deque[tuple[float, bool]] = deque(maxlen=Guard.RECENT)
        self._errors: dict[str, Counter[str]] = {name: Counter() for name in actions.names}
        self._last_refusal: BaseException | None = None
        self._answered = False
        self.began = self.ended = now()

    async def run(
        self, load: Coroutine[Any, Any, None], progress: Callable[[Progress], object] | None, deadline: float = math.inf
    ) -> None:
        """Apply the load, and let it drain. Whatever is open after that has been abandoned."""
        self.began = now()
        applying = asyncio.create_task(load)
        self.recorder.gauge.enter(self)
        try:
            await self._watch(progress)
            self.ended = now()
            self.recorder.gauge.end_spell()
            await self._drain(deadline)
            self._check_reachable()
        finally:
            self.stopped.set()
            self.is_over = True
            # They were neither successes nor failures, and the report takes each as lasting at least this long.
            self.workers.stuck = self.abandoned = len(self.open_requests)
            for request in self.open_requests.copy():
                self.recorder.abandon_request(request)
            self.recorder.gauge.leave(self)
            applying.cancel()
            self.workers.interrupt()
        await asyncio.wait([applying])
        if not applying.cancelled():
            applying.result()

    def call(self, request: Request, action: Callable[..., Any], state: State) -> None:
        if not self.is_over:
            with self._counted(request), request:
                if inspect.isawaitable(result := action(*state)):  # such as a lambda around a coroutine function
                    self.workers.wait_for(result)

    async def call_async(self, request: Request, action: Callable[..., Any], state: State) -> None:
        if not self.is_over:
            with self._counted(request), request:
                await action(*state)

    @contextlib.contextmanager
    def _counted(self, request: Request) -> Iterator[None]:
        self.open_requests.add(request)
        try:
            yield
            self._answered = True
        except (Exception, asyncio.CancelledError) as error:
            if isinstance(error, asyncio.CancelledError):
                if self.is_over:
                    raise
                if task := asyncio._get_running_loop() and asyncio.current_task():
                    task.uncancel()  # nobody but the action has cancelled anything, so its user goes on
            request.fail()
            self._errors[request.name][type(error).__name__] += 1
            if refusal := _network_error(error):
                self._last_refusal = refusal
            else:
                self._answered = True
        finally:
            self.open_requests.discard(request)
        self._durations.append(duration := now() - request.began)
        self._recent.append((duration, not request.ok))
        if not request.ok:
            self._failures.append(1)

    async def _watch(self, progress: Callable[[Progress], object] | None) -> None:
        """Return when it is time to stop."""
        rule = self._rule
        while (elapsed := now() - self.began) < self.duration:
            await asyncio.sleep(min(_LOOK_EVERY, self.duration - elapsed))
            if (
                len(self._failures) >= _REFUSALS
                or (elapsed >= _PATIENCE and not self.open_requests)
                or elapsed >= 2 * _GRACE
            ):
                self._check_reachable()
            self.workers.check()
            if self._guard:
                recent = self._recent.copy()
                ages = [now() - getattr(each, "began", now()) for each in self.open_requests.copy()]
                if stop := self._guard.reason_to_stop([each[0] for each in recent], [each[1] for each in recent], ages):
                    self.stop = stop
                    return
            if progress:
                progress(Progress(elapsed, len(self._durations), len(self._failures), rule.latest if rule else None))
            if rule and len(self._durations) >= rule.next_look and rule.should_stop(np.array(self._durations[:])):
                entry = catalogue.PRECISION_OUT_OF_REACH if rule.gave_up else catalogue.PRECISION_REACHED
                self.findings.append(entry(seconds=elapsed, tolerance=rule.tolerance))
                return
        if rule:
            self.findings.append(catalogue.PRECISION_NOT_REACHED(tolerance=rule.tolerance))

    def _check_reachable(self) -> None:
        if self.must_be_reachable and self._last_refusal and not self._answered:
            cause = getattr(self._last_refusal, "strerror", None) or type(self._last_refusal).__name__
            raise InputError(
                f"The target cannot be reached: every request so far failed ({cause}). "
                "Check that it is running, and its address and port."
            ) from None

    async def _drain(self, latest: float) -> None:
        """Let open requests finish, since dropping them would drop the slowest."""
        self.stopped.set()
        await asyncio.sleep(0.005)
        deadline = now() + max(_GRACE, 2 * float(np.max(self._durations[:], initial=0.0)))
        while self.open_requests and now() < min(deadline, latest):
            await asyncio.sleep(0.005)

    def closing_findings(self) -> list[Finding]:
        errors = {
            name: [f"{kind} ({n:,})" for kind, n in each.copy().most_common()] for name, each in self._errors.items()
        }
        return [*self.findings, *(catalogue.EXCEPTIONS(name, errors=each) for name, each in errors.items() if each)]


def _network_error(error: BaseException | None) -> BaseException | None:
    """The deepest cause that says no answer came. Clients wrap such errors in their own."""
    found = None
    for _ in range(10):
        if error is None:
            break
        if isinstance(error, ConnectionError | TimeoutError) or type(error).__name__ in _NO_ANSWER:
            found = error
        error = error.__cause__ or error.__context__
    return found
