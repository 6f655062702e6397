"""The ways to hear of calls: sys.monitoring from Python 3.12, and before that the C recorder or sys.setprofile."""

from __future__ import annotations

import contextlib
import opcode
import sys
import threading
from collections.abc import Callable
from types import CodeType, FrameType
from typing import Any

from timingkit.model.errors import InputError
from timingkit.recording import engine
from timingkit.recording.portable import Probe
from timingkit.recording.tracing.handlers import RESUMABLE, ROUND, Handler, Review

Chooser = Callable[[CodeType, dict[str, Any]], Any]
"""It takes a code object and its module's globals, and gives the handler or None."""
_UNRESERVED_TOOLS = (3, 4)
_RETURNS = {opcode.opmap[name] for name in ("RETURN_VALUE", "RETURN_CONST") if name in opcode.opmap}
_YIELD = opcode.opmap["YIELD_VALUE"]
_RESUME = opcode.opmap.get("RESUME")
_monitoring: Any = getattr(sys, "monitoring", None)


class Source:
    """This one is the C recorder's on Python 3.11, where it evaluates each frame of every thread."""

    def __init__(self, choose: Chooser) -> None:
        self._choose = choose

    @staticmethod
    def best(choose: Chooser) -> Source:
        if _monitoring:
            return _Monitoring(choose)
        return Source(choose) if engine.native else _Profile(choose)

    def start(self) -> None:
        if engine.native:
            engine.native.trace(self._choose)

    def stop(self) -> None:
        if engine.native:
            engine.native.trace(None)

    def look_again(self) -> None:
        """Code that was not wanted may now be."""

    def handler(self, code: CodeType, probe: Probe, review: Review, calls: int = ROUND) -> Any:
        """The function is reviewed after each so many `calls`."""
        if engine.native and not (code.co_flags & RESUMABLE or isinstance(probe, Probe)):
            return engine.native.Watch(probe, review, calls)
        return Handler.of(code, probe, review, calls)

    def attach(self, code: CodeType, handler: Any) -> None:
        if engine.native:
            engine.native.set_handler(code, handler)

    def detach(self, code: CodeType) -> None:
        if engine.native:
            engine.native.set_handler(code)


class _Monitoring(Source):
    """Code that is not wanted is heard of once, and then runs at its full speed."""

    def start(self) -> None:
        tool = next((each for each in _UNRESERVED_TOOLS if not _monitoring.get_tool(each)), None)
        if tool is None:
            raise InputError("Other tools have taken every free place in sys.monitoring. Stop one, or use tk.timed.")
        self._tool = tool
        _monitoring.use_tool_id(tool, "timingkit")
        super().start()
        events = _monitoring.events
        listener = engine.native or self
        callbacks = {
            events.PY_START: listener.on_start,
            events.PY_RESUME: listener.on_resume,
            events.PY_THROW: listener.on_resume,
            events.PY_YIELD: listener.on_yield,
            events.PY_RETURN: listener.on_return,
            events.PY_UNWIND: listener.on_unwind,
        }
        for event, callback in callbacks.items():
            _monitoring.register_callback(tool, event, callback)
        _monitoring.set_events(tool, events.PY_START | events.PY_THROW | events.PY_UNWIND)

    def stop(self) -> None:
        _monitoring.set_events(self._tool, 0)
        _monitoring.free_tool_id(self._tool)
        super().stop()

    def look_again(self) -> None:
        _monitoring.restart_events()

    def attach(self, code: CodeType, handler: Any) -> None:
        super().attach(code, handler)
        if handler:
            events = _monitoring.events
            _monitoring.set_local_events(self._tool, code, events.PY_RETURN | events.PY_YIELD | events.PY_RESUME)

    def detach(self, code: CodeType) -> None:
        super().detach(code)
        _monitoring.set_local_events(self._tool, code, 0)

    def _tell(self, method: str, *details: object) -> bool:
        """Say whether the frame that the event is about has a handler."""
        frame = sys._getframe(2)
        with contextlib.suppress(RecursionError):
            if not (handler := self._choose(frame.f_code, frame.f_globals)):
                return False
            getattr(handler, method)(id(frame), *details)
        return True

    def on_start(self, code: CodeType, offset: int) -> object:
        return None if self._tell("start") else _monitoring.DISABLE

    def on_resume(self, code: CodeType, offset: int, *thrown: BaseException) -> None:
        self._tell("resume", bool(thrown))

    def on_yield(self, code: CodeType, offset: int, value: object) -> None:
        self._tell("suspend", value)

    def on_return(self, code: CodeType, offset: int, result: object) -> None:
        self._tell("end", result)

    def on_unwind(self, code: CodeType, offset: int, error: BaseException) -> None:
        self._tell("fail", type(error))


class _Profile(Source):
    """It hears only this thread and those that start later, and is not told what a call raised."""

    def start(self) -> None:
        if sys.getprofile():
            raise InputError("A profiler is running, and this Python has room for only one. Stop it, or use tk.timed.")
        self._is_on = True
        self._thrown_at: dict[int, int] = {}
        threading.setprofile(self._hear)
        sys.setprofile(self._hear)

    def stop(self) -> None:
        self._is_on = False
        threading.setprofile(None)
        if sys.getprofile() == self._hear:
            sys.setprofile(None)

    def _hear(self, frame: FrameType, event: str, value: Any) -> None:
        if not self._is_on:
            sys.setprofile(None)
        elif event in ("call", "return"):
            try:  # noqa: SIM105, since the stack may have no room for a context manager.
                self._pass_on(frame, event, value)
            except RecursionError:
                pass

    def _pass_on(self, frame: FrameType, event: str, value: Any) -> None:
        code = frame.f_code
        if not (handler := self._choose(code, frame.f_globals)):
            return
        key = id(frame)
        instruction = code.co_code[frame.f_lasti] if frame.f_lasti >= 0 else None
        if event == "call":
            is_thrown = bool(code.co_flags & RESUMABLE and _RESUME) and instruction != _RESUME
            if is_thrown:
                self._thrown_at[key] = frame.f_lasti
            handler.resume(key, is_thrown)
        elif self._thrown_at.pop(key, None) == frame.f_lasti and value is None:  # It did not catch what was thrown.
            handler.fail(key, GeneratorExit)
        elif instruction == _YIELD:
            handler.suspend(key, value)
        elif instruction in _RETURNS:
            handler.end(key, value)
        else:
            handler.fail(key, None)
