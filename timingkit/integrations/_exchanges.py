"""Records HTTP calls the same way for every client and server: from sending until the body has been read."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from timingkit.api.collector import Collector, default_collector, recorder_of
from timingkit.integrations._server_timing import seconds_in
from timingkit.model.errors import InputError
from timingkit.model.record import NO_USER
from timingkit.model.routes import route_name
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.nesting import LEAF
from timingkit.recording.portable import Call, Probe
from timingkit.recording.recorder import Recorder
from timingkit.recording.users import Request, current_request, current_user

_Kind = TypeVar("_Kind", bound="Exchange")
INCOMPLETE = "incomplete body"
_FIRST_FAILURE = 400
_default_recorder = recorder_of(default_collector())


class Rules:
    """Where calls are recorded, what they are named, and which statuses are failures."""

    def __init__(
        self,
        collector: Collector | None,
        name: str | Callable[[str, str], str] | None,
        failed: Callable[[int], bool] | None,
    ) -> None:
        if not isinstance(collector, Collector | None):
            raise InputError(f"collector must be a tk.Collector, but is {collector!r}.")
        if not (name is None or callable(name) or (isinstance(name, str) and name)):
            raise InputError(f"name must be text, or a function of the method and the URL, but is {name!r}.")
        if not (failed is None or callable(failed)):
            raise InputError(f"failed must be a function of the status, but is {failed!r}.")
        self._recorder = recorder_of(collector) if collector else None
        self.name = name
        self.failed = failed
        self._warned = False

    @property
    def recorder(self) -> Recorder:
        return self._recorder or _default_recorder

    def client_exchange(self, kind: type[_Kind], method: str, url: object) -> _Kind:
        user = current_user.get()
        outer = current_request.get()
        outer = outer if outer and self._recorder in (None, outer.recorder) and outer.recorder.is_open(outer) else None
        if outer and not outer.has_steps:
            return kind(self, outer.recorder, None, NO_USER, outer)
        url = str(url)
        name = (self.name and self.given_name(method, url)) or route_name(method, url)
        if outer:  # a step is no request of its user, whose time the journey already accounts for
            step = outer.recorder.channel(ChannelKey(name)).probe if name != outer.name else None
            return kind(self, outer.recorder, step, NO_USER, outer)
        if user and self._recorder in (None, user.recorder):
            recorder = user.recorder
            number = user.number
            recorder.gauge.look()
        else:
            recorder = self._recorder or _default_recorder
            number = NO_USER
        return kind(self, recorder, recorder.request_probes.get(name) or recorder.request_probe(name), number)

    def given_name(self, method: str, url: str) -> str | None:
        name = self._apply(self.name, method, url) if callable(self.name) else self.name
        return str(name) if name else None

    def is_failure(self, status: int) -> bool:
        verdict = self.failed and self._apply(self.failed, status)
        return status >= _FIRST_FAILURE if verdict is None else bool(verdict)

    def _apply(self, rule: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return rule(*arguments)
        except Exception:  # a faulty rule must not break the request
            if not self._warned:
                self._warned = True
                logging.getLogger("timingkit").exception(
                    "A name or failure rule raised an error, so the default is used."
                )
            return None


class Exchange:
    """One call, which is recorded once. Within `outer`, it passes its outcome on, and may have no `probe`."""

    __slots__ = (
        "_began",
        "_call",
        "_is_open",
        "_ok",
        "_outer",
        "_probe",
        "_recorder",
        "_rules",
        "_seen",
        "_server_time",
        "_status",
        "_user",
    )

    def __init__(
        self, rules: Rules, recorder: Recorder, probe: Probe | None, user: int, outer: Request | None = None
    ) -> None:
        self._rules = rules
        self._recorder = recorder
        self._user = user
        self._outer = outer
        self._ok = self._is_open = False
        self._status: int | None = None
        self._began = self._seen = began = now()
        self._server_time: float | None = None
        if probe:  # by id, so that an abandoned call can still be collected
            self._probe = probe
            self._call = self._begin()
            self._is_open = True
            if not outer:
                recorder.open_request(id(self), probe, user, began + EPOCH_OFFSET)

    def _begin(self) -> Call | None:
        return self._probe.begin(LEAF)

    def _leave(self) -> tuple[Probe, float, float]:
        return self._probe.leave(self._call)

    def answered(self, status: int, server_timing: object = None) -> None:
        self._seen = now()
        self._status = status
        self._server_time = seconds = seconds_in(server_timing) if server_timing else None
        self._ok = not self._rules.is_failure(status) if self._rules.failed else status < _FIRST_FAILURE
        if (outer := self._outer) and outer.ok:
            outer.status = status
            outer.ok = self._ok
        if outer:
            outer.server_time = math.nan if seconds is None else seconds + (outer.server_time or 0.0)

    def rename(self, name: str) -> None:
        self._probe = self._recorder.request_probe(name)

    def finish(self, error: BaseException | str | None = None, ended: float | None = None) -> None:
        """`error` is what broke it, of which only the type is kept."""
        cause = error if error is None or isinstance(error, str) else type(error).__name__
        if self._is_open:
            duration = (ended or now()) - self._began
            self._is_open = False
            probe, _, covered = self._leave()
            if self._outer or self._recorder.close_request(id(self)):
                inside = self._server_time
                ok = self._ok and not cause
                probe = probe.channel.ending(self._status, cause, inside is not None)
                probe.emit(
                    self._began + EPOCH_OFFSET,
                    duration,
                    ok,
                    math.nan if inside is None else inside,
                    self._user,
                    covered,
                )
        if (outer := self._outer) and outer.ok and (cause or not self._ok):
            outer.status = self._status
            outer.error = cause
            outer.ok = False


class Streamed(Exchange):
    """One whose body is read later, if at all."""

    __slots__ = ("_is_decoding",)

    def __init__(
        self, rules: Rules, recorder: Recorder, probe: Probe | None, user: int, outer: Request | None = None
    ) -> None:
        self._is_decoding = False
        super().__init__(rules, recorder, probe, user, outer)

    def released(self) -> None:
        """The connection is done with. What came last over it may yet fail to decode."""
        if self._is_decoding:
            self._seen = now()
        else:
            self.finish()

    @contextmanager
    def decoding(self) -> Iterator[None]:
        outer = self._is_decoding
        self._is_decoding = True
        try:
            yield
        except BaseException as error:
            self.finish(error)
            raise
        finally:
            self._is_decoding = outer

    def decoded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        while True:
            with self.decoding():
                chunk = next(chunks, None)
            if chunk is None:
                return self.finish()
            yield chunk

    def __del__(self) -> None:
        if self._is_open:  # a stream that was neither read nor closed ends where it was last seen
            self.finish(ended=self._seen)
