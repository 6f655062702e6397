"""Names a served request without its secrets, and knows when its body is sent. Both middlewares use this."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

from timingkit.integrations._http.exchanges import StreamedExchange
from timingkit.integrations._http.framework_routes import (
    DJANGO_HANDLER_MODULE,
    django_route_of_path,
    django_route_on_stack,
)
from timingkit.integrations._http.rules import RecordingRules
from timingkit.integrations._http.server_timing import header_for
from timingkit.model.names import NO_ROUTE, NOT_YET_ROUTED
from timingkit.model.record import NO_USER
from timingkit.model.routes import route_name
from timingkit.recording.clocks import now
from timingkit.recording.nesting import ROOT
from timingkit.recording.portable import Call, Probe

RouteFinder = Callable[[], str | None]
"""A finder of `framework_routes`, once it has been given its request."""
IS_RECORDED_KEY = "timingkit.recording"
"""A middleware sets this key of the environ or the scope, so that another within it does not record again."""

_KNOWN_METHODS = frozenset(
    "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE CONNECT QUERY "  # noqa: SIM905
    "COPY LOCK MKCOL MOVE PROPFIND PROPPATCH PURGE REPORT SEARCH UNLOCK".split()
)
_NOT_FOUND_STATUSES = (404, 405)
_BODILESS_STATUSES = (204, 304)
_INCOMPLETE_BODY = "incomplete body"

# By judgement.
_MOST_NOT_FOUND_NAMES = 20  # a few broken links are worth seeing, but a scanner must not use up the names
_MOST_FOUND_NAMES = 10_000  # bounds the memory for an app whose paths never repeat
_RENAME_INTERVAL = 0.25  # seconds between looks at all the open requests, which is too dear to do for each new one


class ServedApp:
    """Begins the requests of one app, and follows those that have no name yet.

    A request opens under a name that tells nothing, since only routing shows which parts of a path are secret.
    """

    def __init__(self, rules: RecordingRules) -> None:
        self.rules = rules
        self.unnamed_requests: dict[int, RequestNamer] = {}
        self._next_rename = 0.0
        # These two are filled only if the app has no router that we know.
        self._found_names: set[str] = set()
        self._not_found_names: set[str] = set()
        rules.recorder.namers.add(self)

    def begin_request(self, method: str, path: str, find_route: RouteFinder) -> ServedRequest:
        if now() >= self._next_rename:
            self._next_rename = now() + _RENAME_INTERVAL
            self.name_open_requests()
        known_method = method if method in _KNOWN_METHODS else "OTHER"
        namer = RequestNamer(self, known_method, path, find_route)
        namer.name = self.rules.given_name(method, path)
        if not namer.name and self._found_names:
            name = route_name(known_method, path)
            if name in self._found_names:
                return ServedRequest(self, namer, name)
        return ServedRequest(self, namer, namer.name or NOT_YET_ROUTED)

    def name_open_requests(self) -> None:
        recorder = self.rules.recorder
        for token, namer in self.unnamed_requests.copy().items():
            name = namer.name or namer.name_by_route()
            if not name and self._found_names:
                name = self.name_by_path(namer, status=None)
            if name:
                recorder.rename_request(token, recorder.request_probe(name))
                self.unnamed_requests.pop(token, None)

    def name_by_path(self, namer: RequestNamer, status: int | None) -> str:
        """With no router to ask, a few paths that were not found keep their names, and the rest share one."""
        name = route_name(namer.method, namer.path)
        if name in self._found_names or status is None:
            return name
        if status in _NOT_FOUND_STATUSES:
            if len(self._not_found_names) < _MOST_NOT_FOUND_NAMES:
                self._not_found_names.add(name)
            return name if name in self._not_found_names else NO_ROUTE
        if len(self._found_names) < _MOST_FOUND_NAMES:
            self._found_names.add(name)
        return name


class RequestNamer:
    """Works out one request's name. `name` is None until that is settled."""

    def __init__(self, app: ServedApp, method: str, path: str, find_route: RouteFinder) -> None:
        self.method = method
        self.path = path
        self.name: str | None = None
        self._app = app
        self._find_route = find_route

    def name_by_route(self) -> str | None:
        """Pass on the finder's "" or None if it has no route."""
        route = self._find_route()
        return f"{self.method} {route}" if route else route

    def probe_so_far(self) -> Probe | None:
        """Calls that nest in the request need this, since they end before its name is settled."""
        name = self.name or self.name_by_route()
        if name is None:
            route = django_route_on_stack(is_in_view=True) or django_route_of_path(self.path)
            if route:
                name = f"{self.method} {route}"
        return self._app.rules.recorder.request_probe(name) if name else None

    def settle(self, status: int | None) -> str:
        """Fix the name, and return it. `status` is None if the request ended with no response."""
        if not self.name:
            name = self.name_by_route()
            # Django shows its route only as it responds, so with no response it may still be the router.
            may_be_django = status is None and DJANGO_HANDLER_MODULE in sys.modules
            if name is None and not may_be_django:
                self.name = self._app.name_by_path(self, status)
            else:
                self.name = name or NO_ROUTE
        return self.name


class ServedRequest(StreamedExchange):
    """A request that is being served. `bytes_left` is the rest of its response's declared length, or infinite."""

    __slots__ = ("_app", "_namer", "bytes_left")

    def __init__(self, app: ServedApp, namer: RequestNamer, name: str) -> None:
        self._app = app
        self._namer = namer
        self.bytes_left = math.inf
        recorder = app.rules.recorder
        super().__init__(app.rules, recorder, recorder.request_probe(name), NO_USER)
        if name == NOT_YET_ROUTED:
            app.unnamed_requests[id(self)] = namer

    def _begin_call(self) -> Call | None:
        return self._probe.begin(ROOT, self._namer.probe_so_far)

    def _leave_call(self) -> tuple[Probe, float, float]:
        _, duration, nested_time = super()._leave_call()
        return self._probe, duration, nested_time  # it may have been renamed since the call began

    def response_started(self, status: int, length: float) -> None:
        self.answered(status)
        self.rename(self._namer.settle(status))
        has_no_body = self._namer.method == "HEAD" or status in _BODILESS_STATUSES
        self.bytes_left = 0 if has_no_body else length
        if self.bytes_left == math.inf:  # a stream may stay open for long, so the recorder learns its name now
            self._app.unnamed_requests.pop(id(self), None)
            self._recorder.rename_request(id(self), self._probe)

    def server_timing(self) -> str:
        """Return the header for the time so far, since a header must go before the body."""
        return header_for(now() - self._began)

    def body_ended(self) -> None:
        """The app has sent all that it will, which fails the request if it declared more."""
        is_short = 0 < self.bytes_left < math.inf
        self.finish(_INCOMPLETE_BODY if is_short else None)

    def interrupted(self, error: BaseException | None = None) -> None:
        """The app or the server has stopped, which fails the request unless its whole body was sent."""
        if self.bytes_left <= 0:
            self.finish()
        elif error is None or isinstance(error, GeneratorExit):
            self.finish(_INCOMPLETE_BODY)
        else:
            self.finish(error)

    def finish(self, error: BaseException | str | None = None, ended: float | None = None) -> None:
        if self._is_open:
            self._app.unnamed_requests.pop(id(self), None)
            if not self._namer.name:
                self.rename(self._namer.settle(status=None))
            super().finish(error, ended)


def declared_length(headers: Iterable[Any]) -> float:
    """Return the Content-Length among WSGI's or ASGI's headers, or infinity if there is none."""
    if not isinstance(headers, list | tuple):  # an iterator is the server's to use up
        return math.inf
    for header in headers:
        try:
            name = header[0]
            wanted = "content-length" if isinstance(name, str) else b"content-length"
            if name.lower() == wanted:
                return int(header[1])
        except (AttributeError, LookupError, TypeError, ValueError):  # a malformed header is for the server to refuse
            break
    return math.inf
