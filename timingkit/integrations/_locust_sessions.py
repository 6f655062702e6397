"""Watches Locust's HTTP sessions, since its event tells neither who chose a name nor of a request that never ends."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import gevent
from locust.contrib.fasthttp import FastHttpSession

from timingkit.model.routes import route_name
from timingkit.recording.clocks import EPOCH_OFFSET, now
from timingkit.recording.recorder import Recorder

_MOST_GIVEN_NAMES = 10_000


class Watcher:
    """The recorder hears of a request only if it is still open when someone asks, which few are."""

    def __init__(self, recorder: Recorder, user_number: Callable[[Any], int]) -> None:
        self.given_names: set[str] = set()
        self._recorder = recorder
        self._user_number = user_number
        self._unannounced: dict[object, tuple[Any, ...]] = {}
        recorder.namers.add(self)

    def watched(self, request: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(request)
        def watched(session: Any, method: Any, url: Any, name: Any = None, *arguments: Any, **options: Any) -> Any:
            if (given := name or getattr(session, "request_name", None)) and len(self.given_names) < _MOST_GIVEN_NAMES:
                self.given_names.add(str(given))
            self._unannounced[token := object()] = session, method, url, given, gevent.getcurrent(), now()
            try:
                return request(session, method, url, name, *arguments, **options)
            except gevent.GreenletExit:  # its user was stopped
                self.name_open_requests()
                self._recorder.abandon_request(token)
                raise
            finally:
                if not self._unannounced.pop(token, None):
                    self._recorder.withdraw_request(token)

        return watched

    def name_open_requests(self) -> None:
        while self._unannounced:
            token, (session, method, url, given, greenlet, began) = self._unannounced.popitem()
            name = f"{method} {given}" if given else route_name(str(method), _as_locust_names(session, url))
            probe = self._recorder.request_probe(name)
            self._recorder.open_request(token, probe, self._user_number(greenlet), began + EPOCH_OFFSET)


def _as_locust_names(session: Any, url: Any) -> str:
    """HttpSession's names have the host's own path in front, and FastHttpSession's do not."""
    url = url.decode(errors="replace") if isinstance(url, bytes) else str(url)
    return url if "://" in url or isinstance(session, FastHttpSession) else f"{session.base_url}{url}"
