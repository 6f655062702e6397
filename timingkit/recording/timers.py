"""What `timed` returns."""

from __future__ import annotations

import os
from collections.abc import Awaitable, Callable
from types import FrameType
from typing import Any, Protocol, TypeVar

from timingkit.model.labels import Labels
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import Clock
from timingkit.recording.recorder import Recorder
from timingkit.recording.wrappers import named_function

_F = TypeVar("_F", bound=Callable[..., Any])


class Timer(Protocol):
    """What `timed(name)` returns: a decorator, and a context manager for `with` and `async with`."""

    def __call__(self, function: _F, /) -> _F: ...
    def __enter__(self) -> None: ...
    def __exit__(self, kind: Any, error: Any, traceback: Any, /) -> None: ...
    def __aenter__(self) -> Awaitable[None]: ...
    def __aexit__(self, kind: Any, error: Any, traceback: Any, /) -> Awaitable[None]: ...


class UnnamedTimer:
    """Takes its name from the function it decorates, or from the line of the `with` statement."""

    def __init__(self, recorder: Recorder, clock: Clock, labels: Labels, caller: FrameType) -> None:
        self._recorder = recorder
        self._key = ChannelKey("", "call", clock, labels=labels)
        self._source_line = f"{os.path.basename(caller.f_code.co_filename)}:{caller.f_lineno}"
        self._span: Any = None

    def __call__(self, function: Any) -> Any:
        source = named_function(function)
        name = source.__qualname__.rpartition("<locals>.")[2]
        module = getattr(source, "__module__", None) or ""
        module = module.replace("__mp_main__", "__main__")
        first_module = self._recorder.name_owners.setdefault(name, module)
        if first_module != module:
            name = f"{module}.{name}"
        return self._recorder.channel(self._key._replace(name=name)).decorate(function)

    def __enter__(self) -> None:
        if self._span is None:
            self._span = self._recorder.channel(self._key._replace(name=self._source_line)).timer()
        self._span.__enter__()

    def __exit__(self, *exception: Any) -> None:
        self._span.__exit__(*exception)

    async def __aenter__(self) -> None:
        self.__enter__()

    async def __aexit__(self, *exception: Any) -> None:
        self.__exit__(*exception)
