"""Middleware for WSGI apps such as Flask: `app.wsgi_app = TimingMiddleware(app.wsgi_app)`."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from timingkit.api.collector import Collector
from timingkit.integrations._exchanges import Exchange, Rules

__all__ = ["TimingMiddleware"]


class TimingMiddleware:
    """Records each request until the last of its body is sent. The options are those of `tk.instrument`."""

    def __init__(
        self,
        app: Callable[..., Iterable[bytes]],
        *,
        collector: Collector | None = None,
        name: str | Callable[[str, str], str] | None = None,
        failed: Callable[[int], bool] | None = None,
    ) -> None:
        self.app, self._rules = app, Rules(collector, name, failed)

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        if environ.get("timingkit.recording"):
            return self.app(environ, start_response)
        environ["timingkit.recording"] = True
        method, path = (
            environ.get("REQUEST_METHOD", "GET"),
            environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", ""),
        )
        exchange = self._rules.server_exchange(method, path.encode("latin-1", "replace").decode(errors="replace"))

        def start_and_watch(status: str, *rest: Any, **more: Any) -> Any:
            _name_by_route(exchange, method, environ)  # now, since Flask forgets its request on returning
            exchange.answered(int(status[:3]) if status[:3].isdecimal() else 500)
            return start_response(status, *rest, **more)

        try:
            body = self.app(environ, start_and_watch)
        except BaseException:
            exchange.finish(broken=True)
            raise
        if type(body) is environ.get("wsgi.file_wrapper"):  # the server sends its own kind without reading it
            with contextlib.suppress(AttributeError):
                body.close = _Body(body, exchange).close  # type: ignore[attr-defined]
                return body
        return _SizedBody(body, exchange) if hasattr(body, "__len__") else _Body(body, exchange)


def _name_by_route(exchange: Exchange, method: str, environ: dict[str, Any]) -> None:
    route = getattr(environ.get("werkzeug.request"), "url_rule", None) or environ.get("bottle.route")
    if isinstance(rule := getattr(route, "rule", None), str):
        exchange.routed(method, environ.get("SCRIPT_NAME", "") + re.sub(r"<(?:[^<>]*:)?([^<>:]+)>", r"{\1}", rule))


class _Body:
    def __init__(self, body: Any, exchange: Exchange) -> None:
        self._body, self._close, self._exchange = body, getattr(body, "close", None), exchange

    def __iter__(self) -> Iterator[bytes]:
        try:
            for chunk in self._body:  # noqa: UP028 (yield from would close the body a second time)
                yield chunk
        except BaseException:
            self._exchange.finish(broken=True)
            raise
        self._exchange.finish()

    def close(self) -> None:
        self._exchange.finish()
        if self._close:
            self._close()


class _SizedBody(_Body):
    """Servers work out Content-Length from a body of one piece."""

    def __len__(self) -> int:
        return len(self._body)
