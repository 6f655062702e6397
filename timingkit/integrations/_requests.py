"""requests.Session."""

from __future__ import annotations

import functools
import sys
import weakref
from contextvars import ContextVar
from typing import Any

from urllib3.exceptions import HTTPError

from timingkit.integrations._exchanges import Rules, Streamed

_sending: ContextVar[object] = ContextVar("timingkit_sending", default=None)


def attach(session: Any, rules: Rules) -> None:
    original = session.send

    @functools.wraps(original)
    def send(request: Any, **options: Any) -> Any:
        if _sending.get() is session or not hasattr(request, "path_url"):  # a redirect's next hop, or a misuse
            return original(request, **options)
        exchange = rules.client_exchange(Streamed, request.method, request.url)
        token = _sending.set(session)
        try:
            response = original(request, **options)
        except BaseException as error:
            exchange.finish(error)
            raise
        finally:
            _sending.reset(token)
        exchange.answered(response.status_code, response.headers.get("Server-Timing"))
        if response._content_consumed or not hasattr(type(response.raw), "release_conn"):
            exchange.finish()
        else:
            _finish_on_release(response.raw, exchange)
            if response.headers.get("Content-Encoding"):
                _watch_decoding(response.raw, exchange)
        return response

    session.send = send


def _finish_on_release(raw: Any, exchange: Streamed) -> None:
    """urllib3 releases the connection when the body is read, closed or broken."""
    original = weakref.WeakMethod(raw.release_conn)

    def release_conn() -> None:
        if _is_raised_within(sys.exception(), original()):
            exchange.finish(sys.exception())
        exchange.released()
        if release := original():
            release()

    raw.release_conn = release_conn


def _is_raised_within(error: BaseException | None, release: Any) -> bool:
    """Whether it is this response's own error, and not one that the caller happens to be handling."""
    frame = error.__traceback__.tb_frame if isinstance(error, HTTPError) and error.__traceback__ else None
    return bool(frame and release and frame.f_locals.get("self") is release.__self__)


def _watch_decoding(raw: Any, exchange: Streamed) -> None:
    """urllib3 releases the connection before it decodes the last of the body."""
    own_read = weakref.WeakMethod(raw.read)
    own_stream = weakref.WeakMethod(raw.stream)

    def read(amt: int | None = None, *arguments: Any, **options: Any) -> Any:
        with exchange.decoding():
            data = own_read()(amt, *arguments, **options)  # type: ignore[misc]
        if amt is None or (amt and not data):
            exchange.released()
        return data

    def stream(*arguments: Any, **options: Any) -> Any:
        return exchange.decoded(own_stream()(*arguments, **options))  # type: ignore[misc]

    raw.read = read
    raw.stream = stream
