"""Middleware for ASGI apps such as FastAPI and Starlette: `app.add_middleware(TimingMiddleware)`."""

from __future__ import annotations

import functools
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from timingkit.api.collector import Collector
from timingkit.integrations import _routes
from timingkit.integrations._exchanges import Rules
from timingkit.integrations._serving import Server, declared_length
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
        self._server = Server(Rules(collector, name, failed))
        self._tells_its_time = flag(server_timing, "server_timing")

    async def __call__(self, scope: _Message, receive: Callable[[], Awaitable[_Message]], send: _Send) -> None:
        if scope["type"] != "http" or scope.get("timingkit.recording"):
            return await self.app(scope, receive, send)
        scope["timingkit.recording"] = True
        find_route = functools.partial(_routes.of_scope, scope, scope.get("root_path", ""))
        response = self._server.begin(scope["method"], scope["path"], find_route)

        async def send_and_watch(message: _Message) -> None:
            kind = message["type"]
            if kind == "http.response.start":
                if (route := _routes.django_route()) is not None:
                    scope[_routes.DJANGO_KEY] = route
                response.started(message["status"], declared_length(message.get("headers", ())))
                if self._tells_its_time:
                    header = b"server-timing", response.server_timing().encode()
                    message = {**message, "headers": [*message.get("headers", ()), header]}
            if kind not in _BODY_MESSAGES:
                return await send(message)
            # Counted first, since a client that has it all may close, and the app be cancelled, before `send` returns.
            if kind == "http.response.body":
                response.left -= len(message.get("body", b""))
            elif not message.get("more_body"):  # the server sends a file by itself
                response.left = 0
            try:
                await send(message)
            except Exception as error:
                response.finish(error)
                raise
            # Background tasks run after this, and are no part of the response.
            if response.left <= 0 or not message.get("more_body"):
                response.ended()

        try:
            await self.app(scope, receive, send_and_watch)
        except BaseException as error:
            response.interrupted(error)
            raise
        response.interrupted()
