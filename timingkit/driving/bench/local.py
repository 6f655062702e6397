"""The sides of a benchmark that are in this process."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable
from typing import Any, Self

from timingkit.driving.bench import garbage
from timingkit.driving.bench.arguments import Arguments
from timingkit.driving.bench.loop import Loop
from timingkit.driving.bench.meter import Meter, Reading, sharpest
from timingkit.driving.bench.subject import Subject


class LocalSides(contextlib.ExitStack):
    def __init__(
        self, functions: Iterable[Callable[..., Any]], setup: Callable[[], Any] | None, is_paired: bool = True
    ) -> None:
        super().__init__()
        self._loop = Loop()
        self._meter = sharpest() if is_paired else Meter()
        self._is_paired = is_paired
        self.subjects = [Subject(function, self._loop, self._meter, is_paired) for function in functions]
        self.arguments = Arguments(setup, self._loop, shared=len(self.subjects) > 1)

    def __enter__(self) -> Self:
        self.callback(self._meter.close)
        self.callback(self._loop.close)
        if self._is_paired:
            self.enter_context(garbage.SetAside())
        return self

    @property
    def most_calls(self) -> int | None:
        return None if self.arguments.setup is None else self.arguments.most_calls

    def begin_round(self, calls: int) -> Callable[[int, int], Reading]:
        arguments = self.arguments.draw(calls)
        return lambda side, calls: self.subjects[side].time(calls, arguments())
