"""One load test while it runs: what has happened so far, and when to stop."""

from __future__ import annotations

import array
import asyncio
import contextlib
import inspect
import threading
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from timingkit.estimators.stopping import PrecisionRule
from timingkit.model import catalogue
from timingkit.model.errors import InputError
from timingkit.model.finding import Finding
from timingkit.recording.clocks import now
from timingkit.recording.recorder import Recorder
from timingkit.recording.users import Request

_LOOK_EVERY = 0.05
_GRACE = 5.0
_REFUSALS, _PATIENCE = 10, 2.0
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
    def __init__(
        self, action: Callable[[], Any], name: str, recorder: Recorder, duration: float, rule: PrecisionRule | None
    ) -> None:
        self.name, self.recorder, self.duration = name, recorder, duration
        self.is_async = inspect.iscoroutinefunction(action) or inspect.iscoroutinefunction(type(action).__call__)
        self.stopped = threading.Event()
        self.is_over = False
        """Set once the driver is about to cancel whatever is still running."""
        self.findings: list[Finding] = []
        self.open_requests: set[Request] = set()
        self._action, self._rule = action, rule
        self._durations, self._failures = array.array("d"), array.array("b")
        self._errors: Counter[str] = Counter()
        self._last_refusal: BaseException | None = None
        self._answered = False
        self.began = now()

    def call(self, request: Request, loop: asyncio.AbstractEventLoop) -> None:
        with self._counted(request), request:
            if inspect.isawaitable(result := self._action()):  # such as a lambda around a coroutine function
                asyncio.run_coroutine_threadsafe(_awaited(result), loop).result()

    async def call_async(self, request: Request) -> None:
        with self._counted(request), request:
            await self._action()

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
            self._errors[type(error).__name__] += 1
            if refusal := _network_error(error):
                self._last_refusal = refusal
            else:
                self._answered = True
        finally:
            self.open_requests.discard(request)
        self._durations.append(now() - request.began)
        if not request.ok:
            self._failures.append(1)

    async def watch(self, progress: Callable[[Progress], object] | None) -> None:
        """Return when it is time to stop."""
        rule = self._rule
        while (elapsed := now() - self.began) < self.duration:
            await asyncio.sleep(min(_LOOK_EVERY, self.duration - elapsed))
            if (
                len(self._failures) >= _REFUSALS
                or (elapsed >= _PATIENCE and not self.open_requests)
                or elapsed >= 2 * _GRACE
            ):
                self.check_reachable()
            if progress:
                progress(Progress(elapsed, len(self._durations), len(self._failures), rule.latest if rule else None))
            if rule and len(self._durations) >= rule.next_look and rule.should_stop(np.array(self._durations[:])):
                entry = catalogue.PRECISION_OUT_OF_REACH if rule.gave_up else catalogue.PRECISION_REACHED
                self.findings.append(entry(seconds=elapsed, tolerance=rule.tolerance))
                return
        if rule:
            self.findings.append(catalogue.PRECISION_NOT_REACHED(tolerance=rule.tolerance))

    def check_reachable(self) -> None:
        if self._last_refusal and not self._answered:
            cause = getattr(self._last_refusal, "strerror", None) or type(self._last_refusal).__name__
            raise InputError(
                f"The target cannot be reached: every request so far failed ({cause}). "
                "Check that it is running, and its address and port."
            ) from None

    async def drain(self) -> None:
        """Let open requests finish, since dropping them would drop the slowest."""
        self.stopped.set()
        await asyncio.sleep(0.005)
        deadline = now() + max(_GRACE, 2 * float(np.max(self._durations[:], initial=0.0)))
        while self.open_requests and now() < deadline:
            await asyncio.sleep(0.005)

    def closing_findings(self) -> list[Finding]:
        if not self._errors:
            return self.findings
        errors = [f"{name} ({count:,})" for name, count in self._errors.copy().most_common()]
        return [*self.findings, catalogue.EXCEPTIONS(self.name, errors=errors)]


async def _awaited(result: Awaitable[Any]) -> None:
    await result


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
