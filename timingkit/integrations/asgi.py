"""Middleware for ASGI apps such as FastAPI and Starlette: `app.add_middleware(TimingMiddleware)`."""

from __future__ import annotations

import functools
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from timingkit.api.collector import Collector
from timingkit.integrations._http.framework_routes import DJANGO_ROUTE_KEY, asgi_route, django_route_on_stack
from timingkit.integrations._http.rules import RecordingRules
from timingkit.integrations._http.serving import IS_RECORDED_KEY, ServedApp, declared_length
from timingkit.model.errors import flag

__all__ = ["TimingMiddleware"]
_Message = MutableMapping[str, Any]
_Send = Callable[[_Message], Awaitable[None]]
_BODY_MESSAGES = ("http.response.body", "http.response.pathsend", "http.response.zerocopysend")


class TimingMiddleware:
    """Records each HTTP request until the last of its body is sent. The options are those of `tk.instrument`.

    `server_timing` tells every client how long the app took to begin its answer, in a Server-Timing header.
    """

    def __init__(
        self,
        app: Callable[..., Awaitable[None]],
        *,
        collector: Collector | None = None,
        name: str | Callable[[str, str], str] | None = None,
        failed: Callable[[int], bool] | None = None,
        server_timing: bool = False,
    ) -> None:
        self.app = app
        self._served_app = ServedApp(RecordingRules(collector, name, failed))
        self._sends_server_timing = flag(server_timing, "server_timing")

    async def __call__(self, scope: _Message, receive: Callable[[], Awaitable[_Message]], send: _Send) -> None:
        if scope["type"] != "http" or scope.get(IS_RECORDED_KEY):
            return await self.app(scope, receive, send)
        scope[IS_RECORDED_KEY] = True
        find_route = functools.partial(asgi_route, scope, scope.get("root_path", ""))
        request = self._served_app.begin_request(scope["method"], scope["path"], find_route)

        async def send_and_watch(message: _Message) -> None:
            kind = message["type"]
            if kind == "http.response.start":
                if (route := django_route_on_stack()) is not None:
                    scope[DJANGO_ROUTE_KEY] = route
                headers = message.get("headers", ())
                request.response_started(message["status"], declared_length(headers))
                if self._sends_server_timing:
                    header = b"server-timing", request.server_timing().encode()
                    message = {**message, "headers": [*headers, header]}
            if kind not in _BODY_MESSAGES:
                return await send(message)
            # Count first, since a client that has it all may close, and the app be cancelled, before `send` returns.
            if kind == "http.response.body":
                request.bytes_left -= len(message.get("body", b""))
            elif not message.get("more_body"):  # the server sends a file by itself
                request.bytes_left = 0
            try:
                await send(message)
            except Exception as error:
                request.finish(error)
                raise
            # Background tasks run after this, and are no part of the response.
            if request.bytes_left <= 0 or not message.get("more_body"):
                request.body_ended()

        try:
            await self.app(scope, receive, send_and_watch)
        except BaseException as error:
            request.interrupted(error)
            raise
        request.interrupted()  # does nothing if the body has ended
