"""Records HTTP calls the same way for every client and server: from sending until the body has been read."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable
from typing import Any

from timingkit.api.collector import Collector, default_collector, recorder_of
from timingkit.model.errors import InputError
from timingkit.model.names import route_name
from timingkit.model.record import NO_USER
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.recorder import Recorder
from timingkit.recording.users import Request, current_request, current_user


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
        self.name, self._failed, self._warned = name, failed, False

    @property
    def recorder(self) -> Recorder:
        return self._recorder or recorder_of(default_collector())

    def client_exchange(self, method: str, url: object) -> Exchange:
        user, outer = current_user.get(), current_request.get()
        if outer and self._recorder in (None, outer.recorder) and outer.recorder.is_open(outer):
            return Exchange(self, outer.recorder, "", NO_USER, outer)
        name = self._name_of(method, str(url))
        if user and self._recorder in (None, user.recorder):
            return Exchange(self, user.recorder, name, user.number)
        return Exchange(self, self.recorder, name, NO_USER)

    def server_exchange(self, method: str, url: str) -> Exchange:
        return Exchange(self, self.recorder, self._name_of(method, url), NO_USER)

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


class Exchange:
    """One call, which is recorded once. Within `outer`, it only passes a failure on."""

    __slots__ = ("_began", "_name", "_ok", "_outer", "_recorder", "_rules", "_seen", "_user")

    def __init__(self, rules: Rules, recorder: Recorder, name: str, user: int, outer: Request | None = None) -> None:
        self._rules, self._recorder, self._name, self._user, self._outer = rules, recorder, name, user, outer
        self._ok = False
        self._began = self._seen = now()
        if outer is None:  # by id, so that an abandoned call can still be collected
            recorder.open_request(id(self), name, user, self._began + EPOCH_OFFSET)

    def answered(self, status: int) -> None:
        self._seen = now()
        self._ok = not self._rules.is_failure(status)
        if self._outer and not self._ok:
            self._outer.fail()

    def routed(self, method: str, route: str) -> None:
        """Take the framework's own route as the name, unless the user gave a rule."""
        if self._rules.name is None:
            self._name = f"{method} {route}"

    def finish(self, broken: bool = False, ended: float | None = None) -> None:
        duration = (ended or now()) - self._began
        if self._recorder.close_request(id(self)):
            ok = self._ok and not broken
            self._recorder.request_probe(self._name).emit(
                self._began + EPOCH_OFFSET, duration, ok, math.nan, self._user
            )
        elif self._outer and (broken or not self._ok):
            self._outer.fail()

    def __del__(self) -> None:
        # A stream that was neither read nor closed ends where its headers came.
        if self._recorder.is_open(id(self)):
            self.finish(ended=self._seen)
