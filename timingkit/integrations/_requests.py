"""requests.Session."""

from __future__ import annotations

import functools
import sys
import weakref
from contextvars import ContextVar
from typing import Any

from urllib3.exceptions import HTTPError

from timingkit.integrations._exchanges import Exchange, Rules

_sending: ContextVar[object] = ContextVar("timingkit_sending", default=None)


def attach(session: Any, rules: Rules) -> None:
    original = session.send

    @functools.wraps(original)
    def send(request: Any, **options: Any) -> Any:
        if _sending.get() is session or not hasattr(request, "path_url"):  # a redirect's next hop, or a misuse
            return original(request, **options)
        exchange, token = rules.client_exchange(request.method, request.url), _sending.set(session)
        try:
            response = original(request, **options)
        except BaseException:
            exchange.finish(broken=True)
            raise
        finally:
            _sending.reset(token)
        exchange.answered(response.status_code)
        if response._content_consumed or not hasattr(type(response.raw), "release_conn"):
            exchange.finish()
        else:
            _finish_on_release(response.raw, exchange)
        return response

    session.send = send


def _finish_on_release(raw: Any, exchange: Exchange) -> None:
    """urllib3 releases the connection when the body is read, closed or broken."""
    original = weakref.WeakMethod(raw.release_conn)

    def release_conn() -> None:
        exchange.finish(broken=isinstance(sys.exception(), HTTPError))
        if release := original():
            release()

    raw.release_conn = release_conn
