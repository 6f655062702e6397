"""Times the calls of one code object, as the decorator would. A call is known by a number for its frame."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from types import CodeType

from timingkit.recording.clocks import now
from timingkit.recording.generators import StepTimer
from timingkit.recording.portable import Call, Probe

ROUND = 256  # calls
Review = Callable[[float], Probe | None]
"""It takes the seconds of a round of calls, and may give another probe for all later ones."""
_GENERATORS = inspect.CO_GENERATOR | inspect.CO_ASYNC_GENERATOR
RESUMABLE = _GENERATORS | inspect.CO_COROUTINE
_YIELDED_BY_AN_ASYNC_GENERATOR = "async_generator_wrapped_value"


class Handler:
    """`native/tracing.h` has the same for a plain function."""

    def __init__(self, probe: Probe, review: Review, calls: int) -> None:
        self.probe = probe
        self._review: Review | None = review
        self._round = calls
        self._calls = 0
        self._seconds = 0.0

    @staticmethod
    def of(code: CodeType, probe: Probe, review: Review, calls: int) -> Handler:
        if code.co_flags & _GENERATORS and not code.co_flags & inspect.CO_ITERABLE_COROUTINE:
            return _InSteps(probe, review, calls, is_async=bool(code.co_flags & inspect.CO_ASYNC_GENERATOR))
        return _FromStartToEnd(probe, review, calls, is_plain=not code.co_flags & RESUMABLE)

    def start(self, frame: int) -> None:
        """Python 3.12 and later may discard a suspended frame with no event, and use its place again."""
        self.discard(frame)
        self.resume(frame, is_thrown=False)

    def resume(self, frame: int, is_thrown: bool) -> None:
        """A frame that is not known begins here, unless it is only being closed."""
        raise NotImplementedError

    def suspend(self, frame: int, value: object) -> None:
        raise NotImplementedError

    def end(self, frame: int, result: object) -> None:
        raise NotImplementedError

    def fail(self, frame: int, error: type[BaseException] | None) -> None:
        raise NotImplementedError

    def discard(self, frame: int) -> None:
        raise NotImplementedError

    def discard_all(self) -> None:
        raise NotImplementedError

    def _count(self, seconds: float) -> None:
        self._calls += 1
        self._seconds += seconds
        if self._review and self._calls >= self._round:
            probe = self._review(self._seconds)
            self._calls = 0
            self._seconds = 0.0
            if probe:
                self.probe = probe
                self._review = None


class _FromStartToEnd(Handler):
    """This is for a function or a coroutine."""

    def __init__(self, probe: Probe, review: Review, calls: int, is_plain: bool) -> None:
        super().__init__(probe, review, calls)
        self._is_plain = is_plain
        self._open: dict[int, tuple[Call | None, float]] = {}

    def resume(self, frame: int, is_thrown: bool) -> None:
        if not (is_thrown or frame in self._open):
            self._open[frame] = self.probe.begin(), now()

    def suspend(self, frame: int, value: object) -> None:
        pass

    def end(self, frame: int, result: object) -> None:
        if opened := self._open.pop(frame, None):
            self.probe.returned(opened[0], result if self._is_plain else None)
            self._count(now() - opened[1])

    def fail(self, frame: int, error: type[BaseException] | None) -> None:
        if opened := self._open.pop(frame, None):
            self.probe.finish(opened[0], error)
            self._count(now() - opened[1])

    def discard(self, frame: int) -> None:
        if opened := self._open.pop(frame, None):
            self.probe.leave(opened[0])

    def discard_all(self) -> None:
        for frame in list(self._open):
            self.discard(frame)


class _InSteps(Handler):
    """This is for a generator. An async one's step goes on while it awaits."""

    def __init__(self, probe: Probe, review: Review, calls: int, is_async: bool) -> None:
        super().__init__(probe, review, calls)
        self._is_async = is_async
        self._open: dict[int, StepTimer] = {}
        self._in_a_step: set[int] = set()

    def resume(self, frame: int, is_thrown: bool) -> None:
        if not (is_thrown or frame in self._open):
            self._open[frame] = StepTimer(self)
        if frame in self._open and frame not in self._in_a_step:
            self._in_a_step.add(frame)
            self._open[frame].__enter__()

    def suspend(self, frame: int, value: object) -> None:
        if not self._is_async or type(value).__name__ == _YIELDED_BY_AN_ASYNC_GENERATOR:
            self._end_the_step(frame, None)

    def end(self, frame: int, result: object) -> None:
        self.discard(frame)

    def fail(self, frame: int, error: type[BaseException] | None) -> None:
        self._end_the_step(frame, error or Exception)
        self.discard(frame)

    def discard(self, frame: int) -> None:
        """The steps that it took still make an event."""
        self._end_the_step(frame, None)
        if steps := self._open.pop(frame, None):
            steps.record()
            self._count(steps.seconds)

    def discard_all(self) -> None:
        for frame in list(self._open):
            self.discard(frame)

    def _end_the_step(self, frame: int, error: type[BaseException] | None) -> None:
        if frame in self._in_a_step:
            self._in_a_step.discard(frame)
            self._open[frame].__exit__(error, None, None)
