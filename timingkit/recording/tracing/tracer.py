"""Decides which code objects are timed, and when a tiny one's calls are only added up."""

from __future__ import annotations

import atexit
import functools
import os
import sys
import weakref
from collections.abc import Callable
from types import CodeType
from typing import Any, NamedTuple

from timingkit.recording import delays, engine, machine
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import now
from timingkit.recording.portable import Probe
from timingkit.recording.recorder import Recorder
from timingkit.recording.tracing.handlers import ROUND, Handler
from timingkit.recording.tracing.scopes import Scope, is_of_the_standard_library, names_of
from timingkit.recording.tracing.sources import Source
from timingkit.recording.wrappers import is_decorated

# These are set by judgement. After this many events, a function quicker than this keeps only its sums. The limit then
# rises with the square of the events kept, so that a long program does not fill the disk.
_EVENTS_KEPT_IN_ANY_CASE = 200_000
_TINY_SECONDS = 50e-6
_CALIBRATION_CALLS = 200
_CALIBRATION_ROUNDS = 5
_LAST_FINALISER = -100
_BEFORE_A_WORKER_ANSWERS = ("multiprocessing.reduction", "ForkingPickler.dumps")


class _Choice(NamedTuple):
    code: weakref.ref[CodeType]
    names: tuple[str, ...]
    is_standard: bool
    recorder: Recorder | None
    handler: Any


class Tracer:
    """A process has one. `on_new_function` hears of each function when it is first called, and which scopes hold it."""

    def __init__(self) -> None:
        self._scopes: dict[Scope, Recorder] = {}
        self._choices: dict[int, _Choice] = {}
        self._source = Source.best(self._handler_of)
        self._cost = (0.0, 0.0)
        self._kept = 0
        self.on_new_function: Callable[[str, list[Scope]], None] | None = None

    def add(self, scope: Scope, recorder: Recorder) -> None:
        if not self._scopes:
            self._start()
        self._scopes = self._scopes | {scope: recorder}
        self._choose_again()

    def remove(self, scope: Scope) -> bool:
        """Say whether it was there."""
        if scope not in self._scopes:
            return False
        recorder = self._scopes[scope]
        self._scopes = {each: other for each, other in self._scopes.items() if each != scope}
        self._choose_again()
        if not self._scopes:
            self._source.stop()
            delays.find_the_open_call = None
        recorder.save_what_tracing_holds()
        return True

    def stop(self) -> None:
        for scope in list(self._scopes):
            self.remove(scope)

    def _start(self) -> None:
        untimed = _seconds_of_a_call()
        self._source.start()
        _stop_at_exit()
        probe, records = machine.scratch_probe()
        code = _nothing.__code__
        self._keep(code, (), False, None, self._source.handler(code, probe, lambda seconds: None))
        whole = max(_seconds_of_a_call() - untimed, 0.0)
        self._cost = min(machine.median_duration(records), whole), whole
        self._forget(id(code))
        delays.find_the_open_call = engine.innermost_probe

    def _choose_again(self) -> None:
        for key, choice in self._choices.copy().items():
            is_needless = choice.handler and not self._scopes
            if is_needless or self._recorder_for(choice.names, choice.is_standard) is not choice.recorder:
                self._forget(key)
        self._source.look_again()

    def _forget(self, key: int) -> None:
        if choice := self._choices.pop(key, None):
            if code := choice.code():
                self._source.detach(code)
            if isinstance(choice.handler, Handler):
                choice.handler.discard_all()

    def _recorder_for(self, names: tuple[str, ...], is_standard: bool) -> Recorder | None:
        """The scope that was added last comes first."""
        scopes = self._scopes if names else {}
        return next((scopes[each] for each in reversed(scopes) if each.holds(names, is_standard)), None)

    def _handler_of(self, code: CodeType, module_globals: dict[str, Any]) -> Any:
        choice = self._choices.get(id(code))
        return choice.handler if choice else self._choose(code, module_globals)

    @delays.counted
    def _choose(self, code: CodeType, module_globals: dict[str, Any]) -> Any:
        names = names_of(code, module_globals)
        is_standard = bool(names) and is_of_the_standard_library(names[0], code)
        if names and self.on_new_function:
            scopes = [each for each in self._scopes if each.holds(names, is_standard)]
            if scopes or not is_standard:
                self.on_new_function(names[0], scopes)
        if is_decorated(code):
            names = ()
        recorder = self._recorder_for(names, is_standard)
        handler = None
        if recorder:
            key = ChannelKey(names[0], cost=self._cost)
            review = functools.partial(self._review, recorder, key)
            handler = self._source.handler(code, recorder.channel(key).probe, review)
        elif (module_globals.get("__name__"), code.co_qualname) == _BEFORE_A_WORKER_ANSWERS:
            handler = self._saving_sums(code)
        self._keep(code, names, is_standard, recorder, handler)
        return handler

    def _saving_sums(self, code: CodeType) -> Any:
        """Leaving the `with` block of a pool kills its workers, so each saves its sums before it sends a result."""
        probe, records = machine.scratch_probe()

        def save(seconds: float) -> None:
            records.clear()
            for recorder in self._scopes.values():
                recorder.sum_up()

        return self._source.handler(code, probe, save, calls=1)

    def _keep(
        self, code: CodeType, names: tuple[str, ...], is_standard: bool, recorder: Recorder | None, handler: Any
    ) -> None:
        # The reference's callback is no Python function, since it can run at any moment.
        reference = weakref.ref(code, functools.partial(self._choices.pop, id(code)))
        self._source.attach(code, handler)
        self._choices[id(code)] = _Choice(reference, names, is_standard, recorder, handler)

    def _review(self, recorder: Recorder, key: ChannelKey, seconds: float) -> Probe | None:
        self._kept += ROUND
        fullness = self._kept / _EVENTS_KEPT_IN_ANY_CASE
        is_tiny = fullness >= 1 and seconds / ROUND < _TINY_SECONDS * fullness**2
        return recorder.channel(key._replace(is_summed=True)).probe if is_tiny else None


def _nothing() -> None:
    pass


def _seconds_of_a_call() -> float:
    rounds = []
    for _ in range(_CALIBRATION_ROUNDS):
        began = now()
        for _ in range(_CALIBRATION_CALLS):
            _nothing()
        rounds.append(now() - began)
    return min(rounds) / _CALIBRATION_CALLS


@functools.cache
def _stop_at_exit() -> None:
    atexit.register(tracer.stop)
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_stop_when_a_worker_ends)


def _stop_when_a_worker_ends() -> None:
    """A child of multiprocessing runs its own finalisers, and not those of atexit."""
    if util := sys.modules.get("multiprocessing.util"):
        util.register_after_fork(tracer, lambda _: util.Finalize(None, tracer.stop, exitpriority=_LAST_FINALISER))


tracer = Tracer()
