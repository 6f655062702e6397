"""Middleware for ASGI apps such as FastAPI and Starlette: `app.add_middleware(TimingMiddleware)`."""

from __future__ import annotations

import sys
from collections.abc import Awaitable, Callable, MutableMapping
from typing import Any

from timingkit.api.collector import Collector
from timingkit.integrations._exchanges import Rules

__all__ = ["TimingMiddleware"]
_Message = MutableMapping[str, Any]
_Send = Callable[[_Message], Awaitable[None]]


class TimingMiddleware:
    """Records each HTTP request until the last of its body is sent. The options are those of `tk.instrument`."""

    def __init__(
        self,
        app: Callable[..., Awaitable[None]],
        *,
        collector: Collector | None = None,
        name: str | Callable[[str, str], str] | None = None,
        failed: Callable[[int], bool] | None = None,
    ) -> None:
        self.app, self._rules = app, Rules(collector, name, failed)

    async def __call__(self, scope: _Message, receive: Callable[[], Awaitable[_Message]], send: _Send) -> None:
        if scope["type"] != "http" or scope.get("timingkit.recording"):
            return await self.app(scope, receive, _flushing(send) if scope["type"] == "lifespan" else send)
        scope["timingkit.recording"] = True
        exchange, root = self._rules.server_exchange(scope["method"], scope["path"]), scope.get("root_path", "")

        def finish(broken: bool) -> None:
            if route := _route(scope, root):
                exchange.routed(scope["method"], route)
            exchange.finish(broken)

        async def send_and_watch(message: _Message) -> None:
            if message["type"] == "http.response.start":
                exchange.answered(message["status"])
            await send(message)
            # Background tasks run after this, and are no part of the response.
            if message["type"] in ("http.response.body", "http.response.pathsend") and not message.get("more_body"):
                finish(broken=False)

        try:
            await self.app(scope, receive, send_and_watch)
        finally:
            finish(broken=True)


def _route(scope: _Message, root: str) -> str | None:
    template = getattr(scope.get("route"), "path_format", None)
    if not isinstance(template, str):
        return None
    # A mounted app or an included router knows only its own part, so the prefix comes from the path.
    parameters = scope.get("path_params", {})
    depth = template.count("/") + sum(str(value).count("/") for value in parameters.values())
    names = {str(value): f"{{{key}}}" for key, value in parameters.items() if f"{{{key}}}" not in template}
    prefix = scope["path"].removeprefix(root).split("/")[: -depth or None]
    return "/".join(names.get(part, part) for part in prefix) + template


def _flushing(send: _Send) -> _Send:
    """uvicorn ends by raising its signal again, which skips the save at exit."""

    async def flush_and_send(message: _Message) -> None:
        hooks = sys.modules.get("timingkit.recording.process_hooks")  # loaded only once something saves
        if hooks and message["type"].startswith("lifespan.shutdown"):
            hooks.settle_all()
        await send(message)

    return flush_and_send
