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

from timingkit.analysis.capacity.steps import Stop
from timingkit.driving.load.actions import Actions
from timingkit.driving.load.guard import Guard
from timingkit.driving.load.user_state import UserState
from timingkit.driving.load.workers import Workers
from timingkit.estimators.series.stopping import PrecisionRule
from timingkit.findings import catalogue
from timingkit.findings.entry import CodedFinding
from timingkit.model.errors import InputError
from timingkit.recording.clocks import now
from timingkit.recording.recorder import Recorder
from timingkit.recording.users import Request

# These are set by judgement.
_WATCH_POLL_SECONDS = 0.05
_DRAIN_POLL_SECONDS = 0.005
_DRAIN_SECONDS = 5.0  # Open requests have this long to finish, or longer if the run has had slow ones.
_DRAIN_PER_SLOWEST_REQUEST = 2
# A target that has never answered is called unreachable after any one of these three.
_FAILURES_TO_GIVE_UP = 10
_SECONDS_TO_GIVE_UP_WHEN_IDLE = 2.0
_SECONDS_TO_GIVE_UP = 10.0
_MOST_CHAINED_ERRORS = 10  # A chain of causes may be a cycle.
# These exceptions are known by name, so that no client has to be imported.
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
    """Makes the calls and counts them. It stops after `duration`, or when the precision `rule` or `guard` says to."""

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
        self.findings: list[CodedFinding] = []
        self.open_requests: set[Request] = set()
        self.stop: Stop = None
        """Why the guard cut it short, if it did."""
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
        self.began = now()
        self.ended = self.began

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
            # Open requests neither succeeded nor failed, and the report takes each as lasting at least this long.
            self.abandoned = len(self.open_requests)
            self.workers.stuck = self.abandoned
            for request in self.open_requests.copy():
                self.recorder.abandon_request(request)
            self.recorder.gauge.leave(self)
            applying.cancel()
            self.workers.cancel_jobs()
        await asyncio.wait([applying])
        if not applying.cancelled():
            applying.result()

    def call(self, request: Request, action: Callable[..., Any], state: UserState) -> None:
        if not self.is_over:
            with self._counted(request), request:
                result = action(*state)
                if inspect.isawaitable(result):  # The action may be a lambda around a coroutine function.
                    self.workers.wait_for(result)

    async def call_async(self, request: Request, action: Callable[..., Any], state: UserState) -> None:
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
                task = asyncio.current_task() if asyncio._get_running_loop() else None
                if task:
                    task.uncancel()  # Nobody but the action has cancelled anything, so its user goes on.
            request.fail()
            self._errors[request.name][type(error).__name__] += 1
            if refusal := _network_error(error):
                self._last_refusal = refusal
            else:
                self._answered = True
        finally:
            self.open_requests.discard(request)
        duration = now() - request.began
        self._durations.append(duration)
        self._recent.append((duration, not request.ok))
        if not request.ok:
            self._failures.append(1)

    async def _watch(self, progress: Callable[[Progress], object] | None) -> None:
        """Return when it is time to stop."""
        rule = self._rule
        while (elapsed := now() - self.began) < self.duration:
            await asyncio.sleep(min(_WATCH_POLL_SECONDS, self.duration - elapsed))
            if self._has_had_time_to_answer(elapsed):
                self._check_reachable()
            self.workers.raise_any_error()
            if self._guard:
                self.stop = self._ask_guard(self._guard)
                if self.stop:
                    return
            if progress:
                precision = rule.latest if rule else None
                progress(
                    Progress(elapsed, requests=len(self._durations), failed=len(self._failures), precision=precision)
                )
            if rule and len(self._durations) >= rule.next_look and rule.should_stop(np.array(self._durations[:])):
                entry = catalogue.PRECISION_OUT_OF_REACH if rule.gave_up else catalogue.PRECISION_REACHED
                self.findings.append(entry(seconds=elapsed, tolerance=rule.tolerance))
                return
        if rule:
            self.findings.append(catalogue.PRECISION_NOT_REACHED(tolerance=rule.tolerance))

    def _has_had_time_to_answer(self, elapsed: float) -> bool:
        if len(self._failures) >= _FAILURES_TO_GIVE_UP:
            return True
        return elapsed >= (_SECONDS_TO_GIVE_UP if self.open_requests else _SECONDS_TO_GIVE_UP_WHEN_IDLE)

    def _ask_guard(self, guard: Guard) -> Stop:
        recent = self._recent.copy()  # Other threads go on adding to it.
        durations = [duration for duration, _ in recent]
        failed = [has_failed for _, has_failed in recent]
        ages = [now() - getattr(request, "began", now()) for request in self.open_requests.copy()]
        return guard.reason_to_stop(durations, failed, ages)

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
        await asyncio.sleep(_DRAIN_POLL_SECONDS)
        slowest = float(np.max(self._durations[:], initial=0.0))
        deadline = now() + max(_DRAIN_SECONDS, _DRAIN_PER_SLOWEST_REQUEST * slowest)
        while self.open_requests and now() < min(deadline, latest):
            await asyncio.sleep(_DRAIN_POLL_SECONDS)

    def closing_findings(self) -> list[CodedFinding]:
        findings = list(self.findings)
        for name, counts in self._errors.items():
            errors = [f"{kind} ({count:,})" for kind, count in counts.copy().most_common()]
            if errors:
                findings.append(catalogue.EXCEPTIONS(name, errors=errors))
        return findings


def _network_error(error: BaseException | None) -> BaseException | None:
    """Find the deepest cause that says no answer came. Clients wrap such errors in their own."""
    found = None
    for _ in range(_MOST_CHAINED_ERRORS):
        if error is None:
            break
        if isinstance(error, ConnectionError | TimeoutError) or type(error).__name__ in _NO_ANSWER:
            found = error
        error = error.__cause__ or error.__context__
    return found
