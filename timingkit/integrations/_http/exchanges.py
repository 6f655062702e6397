"""Records HTTP calls the same way for every client and server: from sending until the body has been read.

This runs for every request, so its calls pass their arguments by position, which is quicker.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeVar

from timingkit.integrations._http.rules import FIRST_FAILING_STATUS, RecordingRules
from timingkit.integrations._http.server_timing import seconds_in
from timingkit.model.record import NO_USER
from timingkit.model.routes import route_name
from timingkit.recording.channel import ChannelKey
from timingkit.recording.clocks import now, on_epoch
from timingkit.recording.innermost import numbers_of
from timingkit.recording.nesting import LEAF
from timingkit.recording.portable import Call, Probe
from timingkit.recording.recorder import Recorder
from timingkit.recording.users import Request, current_request, current_user

_Exchange = TypeVar("_Exchange", bound="Exchange")


def begin_client_exchange(exchange_type: type[_Exchange], rules: RecordingRules, method: str, url: object) -> _Exchange:
    """Begin a client's call. It is a request of its own, unless it is made within a request that a user has open."""
    outer = current_request.get()
    if outer:
        is_same_recorder = rules.chosen_recorder in (None, outer.recorder)
        if not (is_same_recorder and outer.recorder.is_open(outer)):
            outer = None
        elif not outer.has_steps:
            return exchange_type(rules, outer.recorder, None, NO_USER, outer)

    url = str(url)
    given_name = rules.given_name(method, url) if rules.name else None
    name = given_name or route_name(method, url)
    if outer:  # a step is no request of its user, whose time the journey already accounts for
        step_probe = outer.recorder.channel(ChannelKey(name)).probe if name != outer.name else None
        return exchange_type(rules, outer.recorder, step_probe, NO_USER, outer)

    user = current_user.get()
    if user and rules.chosen_recorder in (None, user.recorder):
        recorder = user.recorder
        user_number = user.number
        recorder.gauge.look()
    else:
        recorder = rules.recorder
        user_number = NO_USER
    probe = recorder.request_probes.get(name) or recorder.request_probe(name)
    return exchange_type(rules, recorder, probe, user_number)


class Exchange:
    """One HTTP call, which is recorded once.

    Within an `outer` request, it passes its outcome on to that. If it has no `probe`, it makes no event of its own.
    """

    __slots__ = (
        "_began",
        "_call",
        "_is_open",
        "_last_seen",
        "_ok",
        "_outer",
        "_probe",
        "_recorder",
        "_rules",
        "_server_time",
        "_start",
        "_status",
        "_user",
    )

    def __init__(
        self, rules: RecordingRules, recorder: Recorder, probe: Probe | None, user: int, outer: Request | None = None
    ) -> None:
        self._rules = rules
        self._recorder = recorder
        self._user = user
        self._outer = outer
        self._ok = False
        self._is_open = False
        self._status: int | None = None
        self._server_time: float | None = None
        began = now()
        self._began = began
        self._last_seen = began
        if probe:
            self._start = on_epoch(began)
            self._probe = probe
            self._call = self._begin_call()
            self._is_open = True
            if not outer:
                # The recorder holds only the id, so that an abandoned exchange can still be collected.
                recorder.open_request(id(self), probe, user, self._start)

    def _begin_call(self) -> Call | None:
        return self._probe.begin(LEAF)

    def _leave_call(self) -> tuple[Probe, float, float]:
        return self._probe.leave(self._call)

    def answered(self, status: int, server_timing: object = None) -> None:
        """Note the response's status and its Server-Timing header."""
        self._last_seen = now()
        self._status = status
        server_time = seconds_in(server_timing) if server_timing else None
        self._server_time = server_time
        if self._rules.failed:
            self._ok = not self._rules.is_failure(status)
        else:  # saves a call in the usual case
            self._ok = status < FIRST_FAILING_STATUS

        outer = self._outer
        if not outer:
            return
        if outer.ok:  # it keeps its first failure
            outer.status = status
            outer.ok = self._ok
        if server_time is None:  # the sum is unknown once any part of it is
            outer.server_time = math.nan
        else:
            outer.server_time = server_time + (outer.server_time or 0.0)

    def rename(self, name: str) -> None:
        self._probe = self._recorder.request_probe(name)

    def finish(self, error: BaseException | str | None = None, ended: float | None = None) -> None:
        """Record the call, unless that is done. `error` is what broke it, and only an exception's type is kept."""
        cause = error if error is None or isinstance(error, str) else type(error).__name__
        outer = self._outer
        if self._is_open:
            duration = (ended or now()) - self._began
            self._is_open = False
            probe, _, nested_time = self._leave_call()
            if outer or self._recorder.close_request(id(self)):
                start = self._start
                ok = self._ok and not cause
                server_time = self._server_time
                detail = math.nan if server_time is None else server_time
                probe = probe.channel.ending(self._status, cause, server_time is not None)
                probe.emit(start, duration, ok, detail, self._user, nested_time, *numbers_of(self._call))
        if outer and outer.ok and (cause or not self._ok):
            outer.status = self._status
            outer.error = cause
            outer.ok = False


class StreamedExchange(Exchange):
    """An exchange whose body is read later, if at all."""

    __slots__ = ("_is_decoding",)

    def __init__(
        self, rules: RecordingRules, recorder: Recorder, probe: Probe | None, user: int, outer: Request | None = None
    ) -> None:
        self._is_decoding = False
        super().__init__(rules, recorder, probe, user, outer)

    def released(self) -> None:
        """Note that the connection is done with. What came last over it may yet fail to decode."""
        if self._is_decoding:
            self._last_seen = now()
        else:
            self.finish()

    @contextmanager
    def decoding(self) -> Iterator[None]:
        """Within the block, an error fails the exchange, and the connection's release does not end it."""
        was_decoding = self._is_decoding
        self._is_decoding = True
        try:
            yield
        except BaseException as error:
            self.finish(error)
            raise
        finally:
            self._is_decoding = was_decoding

    def decoded(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Pass on a decoder's chunks, and finish after the last."""
        while True:
            with self.decoding():
                chunk = next(chunks, None)
            if chunk is None:
                break
            yield chunk
        self.finish()

    def __del__(self) -> None:
        if self._is_open:  # a stream that was neither read nor closed ends where it was last seen
            self.finish(ended=self._last_seen)
