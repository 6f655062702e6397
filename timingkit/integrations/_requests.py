"""requests.Session."""

from __future__ import annotations

import functools
import sys
import weakref
from contextvars import ContextVar
from typing import Any

from urllib3.exceptions import HTTPError

from timingkit.integrations._calls import Call, Recorder

_sending: ContextVar[object] = ContextVar("timingkit_sending", default=None)


def attach(session: Any, recorder: Recorder) -> None:
    original = session.send

    @functools.wraps(original)
    def send(request: Any, **options: Any) -> Any:
        if _sending.get() is session or not hasattr(request, "path_url"):  # a redirect's next hop, or a misuse
            return original(request, **options)
        call, token = recorder.client_call(request.method, request.url), _sending.set(session)
        try:
            response = original(request, **options)
        except BaseException:
            call.finish(broken=True)
            raise
        finally:
            _sending.reset(token)
        call.answered(response.status_code)
        if response._content_consumed or not hasattr(type(response.raw), "release_conn"):
            call.finish()
        else:
            _finish_on_release(response.raw, call)
        return response

    session.send = send


def _finish_on_release(raw: Any, call: Call) -> None:
    """urllib3 releases the connection when the body is read, closed or broken."""
    original = weakref.WeakMethod(raw.release_conn)

    def release_conn() -> None:
        call.finish(broken=isinstance(sys.exception(), HTTPError))
        if release := original():
            release()

    raw.release_conn = release_conn
