"""Records the calls of a requests.Session."""

from __future__ import annotations

import functools
import sys
import weakref
from contextvars import ContextVar
from typing import Any

from urllib3.exceptions import HTTPError

from timingkit.integrations._http.exchanges import StreamedExchange, begin_client_exchange
from timingkit.integrations._http.rules import RecordingRules

_sending_session: ContextVar[object] = ContextVar("timingkit_sending", default=None)


def attach(session: Any, rules: RecordingRules) -> None:
    original_send = session.send

    @functools.wraps(original_send)
    def send(request: Any, **options: Any) -> Any:
        is_redirect = _sending_session.get() is session
        if is_redirect or not hasattr(request, "path_url"):  # requests itself refuses one that is not prepared
            return original_send(request, **options)
        exchange = begin_client_exchange(StreamedExchange, rules, request.method, request.url)
        token = _sending_session.set(session)
        try:
            response = original_send(request, **options)
        except BaseException as error:
            exchange.finish(error)
            raise
        finally:
            _sending_session.reset(token)
        exchange.answered(response.status_code, response.headers.get("Server-Timing"))
        if response._content_consumed or not hasattr(type(response.raw), "release_conn"):
            exchange.finish()
        else:
            _finish_on_release(response.raw, exchange)
            if response.headers.get("Content-Encoding"):
                _watch_decoding(response.raw, exchange)
        return response

    session.send = send


def _finish_on_release(raw: Any, exchange: StreamedExchange) -> None:
    """urllib3 releases the connection when the body is read, closed or broken."""
    # The reference is weak, so that a response that is dropped is freed at once, and its exchange ends.
    weak_release = weakref.WeakMethod(raw.release_conn)

    def release_conn() -> None:
        original_release = weak_release()
        error = sys.exception()
        if _is_own_error(error, original_release):
            exchange.finish(error)
        exchange.released()
        if original_release:
            original_release()

    raw.release_conn = release_conn


def _is_own_error(error: BaseException | None, release: Any) -> bool:
    """Tell an error of the response that `release` is bound to from one that the caller happens to be handling."""
    if not (isinstance(error, HTTPError) and error.__traceback__ and release):
        return False
    catching_frame = error.__traceback__.tb_frame
    return catching_frame.f_locals.get("self") is release.__self__


def _watch_decoding(raw: Any, exchange: StreamedExchange) -> None:
    """urllib3 releases the connection before it decodes the last of the body."""
    weak_read: Any = weakref.WeakMethod(raw.read)
    weak_stream: Any = weakref.WeakMethod(raw.stream)

    def read(amt: int | None = None, *arguments: Any, **options: Any) -> Any:
        original_read = weak_read()
        with exchange.decoding():
            data = original_read(amt, *arguments, **options)
        is_at_end = amt is None or (amt and not data)
        if is_at_end:
            exchange.released()
        return data

    def stream(*arguments: Any, **options: Any) -> Any:
        original_stream = weak_stream()
        return exchange.decoded(original_stream(*arguments, **options))

    raw.read = read
    raw.stream = stream
