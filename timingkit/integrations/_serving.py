"""What the WSGI and ASGI middlewares share: naming a request without its secrets, and knowing when its body is sent."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Iterable
from typing import Any

from timingkit.integrations._exchanges import INCOMPLETE, Rules, Streamed
from timingkit.integrations._routes import django_route, django_route_of
from timingkit.integrations._server_timing import text_for
from timingkit.model.names import NO_ROUTE, NOT_YET_ROUTED
from timingkit.model.record import NO_USER
from timingkit.model.routes import route_name
from timingkit.recording.clocks import now
from timingkit.recording.nesting import ROOT
from timingkit.recording.portable import Call, Probe

RouteFinder = Callable[[], str | None]
"""Gives the request's route, or "" if its framework has matched none, or None if there is no known framework."""

_METHODS = frozenset(
    "GET HEAD POST PUT PATCH DELETE OPTIONS TRACE CONNECT QUERY "  # noqa: SIM905
    "COPY LOCK MKCOL MOVE PROPFIND PROPPATCH PURGE REPORT SEARCH UNLOCK".split()
)
_NOT_FOUND = (404, 405)
_BODILESS = (204, 304)
# By judgement.
_MOST_MISSING_PATHS = 20
_MOST_PATHS = 10_000
_RENAME_EVERY = 0.25


class Server:
    """A request opens under a name that tells nothing, since only routing shows which parts of a path are secret."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.unnamed: dict[int, Naming] = {}
        self._rename_at = 0.0
        rules.recorder.namers.add(self)
        # For an app with no known router.
        self._paths: set[str] = set()
        self._missing_paths: set[str] = set()

    def begin(self, method: str, path: str, find_route: RouteFinder) -> Response:
        if now() >= self._rename_at:
            self._rename_at = now() + _RENAME_EVERY
            self.name_open_requests()
        naming = Naming(self, method if method in _METHODS else "OTHER", path, find_route)
        naming.name = self.rules.given_name(method, path)
        if not naming.name and self._paths and (name := route_name(naming.method, path)) in self._paths:
            return Response(self, naming, name)
        return Response(self, naming, naming.name or NOT_YET_ROUTED)

    def name_open_requests(self) -> None:
        recorder = self.rules.recorder
        for token, naming in self.unnamed.copy().items():
            if name := naming.name or naming.by_route() or (self._paths and self.name_by_path(naming, None)):
                recorder.rename_request(token, recorder.request_probe(name))
                self.unnamed.pop(token, None)

    def name_by_path(self, naming: Naming, status: int | None) -> str:
        """With no router to ask, a few paths that were not found keep their names, and the rest share one."""
        name = route_name(naming.method, naming.path)
        if name in self._paths or status is None:
            return name
        known, most = (self._missing_paths, _MOST_MISSING_PATHS) if status in _NOT_FOUND else (self._paths, _MOST_PATHS)
        if len(known) < most:
            known.add(name)
        return name if name in known or status not in _NOT_FOUND else NO_ROUTE


class Naming:
    def __init__(self, server: Server, method: str, path: str, find_route: RouteFinder) -> None:
        self.method = method
        self.path = path
        self._find_route = find_route
        self._server = server
        self.name: str | None = None

    def by_route(self) -> str | None:
        return (route := self._find_route()) and f"{self.method} {route}"

    def probe_so_far(self) -> Probe | None:
        """For the calls that nest in it, which end before it has settled its name."""
        name = self.name or self.by_route()
        if name is None and (route := django_route(is_handling=True) or django_route_of(self.path)):
            name = f"{self.method} {route}"
        return self._server.rules.recorder.request_probe(name) if name else None

    def settle(self, status: int | None) -> str:
        if not self.name:
            name = self.by_route()
            # Django shows its route only as it responds.
            is_routerless = name is None and (status is not None or "django.core.handlers.base" not in sys.modules)
            self.name = self._server.name_by_path(self, status) if is_routerless else name or NO_ROUTE
        return self.name


class Response(Streamed):
    """A request that is being served. `left` is how many more bytes of its body were declared."""

    __slots__ = ("_naming", "_server", "left")

    def __init__(self, server: Server, naming: Naming, name: str) -> None:
        self._server = server
        self._naming = naming
        self.left = math.inf
        super().__init__(server.rules, server.rules.recorder, server.rules.recorder.request_probe(name), NO_USER)
        if name == NOT_YET_ROUTED:
            server.unnamed[id(self)] = naming

    def _begin(self) -> Call | None:
        return self._probe.begin(ROOT, self._naming.probe_so_far)

    def _leave(self) -> tuple[Probe, float, float]:
        return self._probe, *super()._leave()[1:]  # it may have been renamed since

    def started(self, status: int, length: float) -> None:
        self.answered(status)
        self.rename(self._naming.settle(status))
        self.left = 0 if self._naming.method == "HEAD" or status in _BODILESS else length
        if self.left == math.inf:  # a stream may stay open for long
            self._server.unnamed.pop(id(self), None)
            self._recorder.rename_request(id(self), self._probe)

    def server_timing(self) -> str:
        """Until now, since a header must go before the body."""
        return text_for(now() - self._began)

    def ended(self) -> None:
        """The app has sent all that it will."""
        self.finish(INCOMPLETE if 0 < self.left < math.inf else None)

    def interrupted(self, error: BaseException | None = None) -> None:
        is_cause = error is not None and not isinstance(error, GeneratorExit)
        self.finish((error if is_cause else INCOMPLETE) if self.left > 0 else None)

    def finish(self, error: BaseException | str | None = None, ended: float | None = None) -> None:
        if self._is_open:
            self._server.unnamed.pop(id(self), None)
            if not self._naming.name:
                self.rename(self._naming.settle(None))
            super().finish(error, ended)


def declared_length(headers: Iterable[Any]) -> float:
    """Infinite if there is none."""
    if isinstance(headers, list | tuple):  # an iterator is the server's to use up
        for header in headers:
            try:
                if header[0].lower() == ("content-length" if isinstance(header[0], str) else b"content-length"):
                    return int(header[1])
            except (AttributeError, LookupError, TypeError, ValueError):  # for the server to complain of
                break
    return math.inf
