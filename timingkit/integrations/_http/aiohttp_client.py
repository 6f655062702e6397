"""Records the calls of an aiohttp.ClientSession.

Its tracing has no signal for the end of a body, so its request method is wrapped instead.
"""

from __future__ import annotations

from typing import Any

import aiohttp

from timingkit.integrations._http.exchanges import Exchange, begin_client_exchange
from timingkit.integrations._http.rules import RecordingRules

_SWITCHING_PROTOCOLS = 101  # the connection then lives on as a WebSocket, which is no part of the call
_TIMEOUT = TimeoutError.__name__


def attach(session: Any, rules: RecordingRules) -> None:
    original_request = session._request

    async def request(method: str, str_or_url: Any, **options: Any) -> Any:
        exchange = begin_client_exchange(Exchange, rules, method, str_or_url)
        try:
            response = await original_request(method, str_or_url, **options)
        except BaseException as error:
            if type(error) is aiohttp.ClientResponseError and not error.__cause__:  # from raise_for_status
                exchange.answered(error.status)
                exchange.finish()
            else:
                exchange.finish(error)
            raise
        server_timing = ",".join(response.headers.getall("Server-Timing", ()))
        exchange.answered(response.status, server_timing)
        connection = response.connection
        if connection is None or response.status == _SWITCHING_PROTOCOLS:
            exchange.finish(response.content.exception())
        else:
            watcher = _BodyWatcher(response.content, exchange)
            connection.add_callback(watcher.connection_released)
        return response

    vars(session)["_request"] = request


class _BodyWatcher:
    """Finishes an exchange when its connection is released, with whatever cut its body short.

    It stands in for the body's timer, through which every wait for the body passes. So it sees the timeouts and
    cancellations that are this body's own.
    """

    def __init__(self, content: Any, exchange: Exchange) -> None:
        self._content = content
        self._exchange = exchange
        self._interruption: str | None = None
        """The name of the exception that ended the latest wait, if one did."""
        timer = getattr(content, "_timer", None)
        if timer is not None:
            self._timer = timer
            content._timer = self

    def __enter__(self) -> None:
        self._interruption = _TIMEOUT  # which entering raises, once the time is up
        self._timer.__enter__()

    def __exit__(self, error_type: Any, error: Any, traceback: Any) -> Any:
        self._interruption = error_type.__name__ if error_type else None
        try:
            return self._timer.__exit__(error_type, error, traceback)
        except TimeoutError:
            self._interruption = _TIMEOUT
            raise

    def assert_timeout(self) -> None:
        try:
            self._timer.assert_timeout()
        except TimeoutError:
            self._interruption = _TIMEOUT
            raise

    def connection_released(self) -> None:
        content = self._content
        self._content = None  # the two refer to each other
        error = content.exception()
        # A plain ClientConnectionError is what aiohttp leaves in a body that the caller has let go of.
        if error is not None and type(error) is not aiohttp.ClientConnectionError:
            self._exchange.finish(error)
        elif content.is_eof():
            self._exchange.finish()
        else:
            self._exchange.finish(self._interruption)
