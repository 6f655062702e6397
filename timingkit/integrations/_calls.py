"""Records HTTP calls the same way for every client and server: from sending until the body has been read."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import Any

from timingkit._errors import InputError
from timingkit._routes import route_name
from timingkit.recording._portable import NO_USER
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.collector import Collector, default_collector
from timingkit.recording.users import Request, current_request, current_user


class Recorder:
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
        self.collector, self.name, self._failed, self._warned = collector, name, failed, False

    def client_call(self, method: str, url: object) -> Call:
        user, outer = current_user.get(), current_request.get()
        if outer and self.collector in (None, outer._collector) and outer in outer._collector._in_flight:
            return Call(self, outer._collector, "", NO_USER, outer)
        name = self._name_of(method, str(url))
        if user and self.collector in (None, user._collector):
            return Call(self, user._collector, name, user._id)
        return Call(self, self.collector or default_collector(), name, NO_USER)

    def server_call(self, method: str, url: str) -> Call:
        return Call(self, self.collector or default_collector(), self._name_of(method, url), NO_USER)

    def _name_of(self, method: str, url: str) -> str:
        name = self._apply(self.name, method, url) if callable(self.name) else self.name
        return str(name) if name else route_name(method, url)

    def is_failure(self, status: int) -> bool:
        verdict = self._failed and self._apply(self._failed, status)
        return status >= 400 if verdict is None else bool(verdict)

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


class Call:
    """One call, which is recorded once. Within `outer`, it only passes a failure on."""

    __slots__ = ("_began", "_collector", "_name", "_ok", "_outer", "_recorder", "_seen", "_user")

    def __init__(
        self, recorder: Recorder, collector: Collector, name: str, user: int, outer: Request | None = None
    ) -> None:
        self._recorder, self._collector, self._name, self._user, self._outer = recorder, collector, name, user, outer
        self._ok = False
        self._began = self._seen = now()
        if outer is None:  # by id, so that an abandoned call can still be collected
            collector._in_flight[id(self)] = (name, user, self._began + EPOCH_OFFSET)

    def answered(self, status: int) -> None:
        self._seen = now()
        self._ok = not self._recorder.is_failure(status)
        if self._outer and not self._ok:
            self._outer.fail()

    def routed(self, method: str, route: str) -> None:
        """Take the framework's own route as the name, unless the user gave a rule."""
        if self._recorder.name is None:
            self._name = f"{method} {route}"

    def finish(self, broken: bool = False, ended: float | None = None) -> None:
        duration = (ended or now()) - self._began
        if self._collector._in_flight.pop(id(self), None):
            ok = self._ok and not broken
            self._collector._request_probe(self._name).emit(
                self._began + EPOCH_OFFSET, duration, ok, math.nan, self._user
            )
        elif self._outer and (broken or not self._ok):
            self._outer.fail()

    def __del__(self) -> None:
        # A stream that was neither read nor closed ends where its headers came.
        if id(self) in self._collector._in_flight:
            self.finish(ended=self._seen)
