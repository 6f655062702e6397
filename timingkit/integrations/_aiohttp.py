"""aiohttp.ClientSession. Its tracing has no signal for the end of a body, so the request method is wrapped instead."""

from __future__ import annotations

from typing import Any

import aiohttp

from timingkit.integrations._exchanges import Exchange, Rules


def attach(session: Any, rules: Rules) -> None:
    original = session._request

    async def request(method: str, str_or_url: Any, **options: Any) -> Any:
        exchange = rules.client_exchange(Exchange, method, str_or_url)
        try:
            response = await original(method, str_or_url, **options)
        except BaseException as error:
            if type(error) is aiohttp.ClientResponseError and not error.__cause__:
                exchange.answered(error.status)  # raise_for_status
                exchange.finish()
            else:
                exchange.finish(error)
            raise
        exchange.answered(response.status, ",".join(response.headers.getall("Server-Timing", ())))
        if (connection := response.connection) is None or response.status == 101:
            exchange.finish(response.content.exception())
        else:
            connection.add_callback(_Reading(response.content, exchange).released)
        return response

    vars(session)["_request"] = request


class _Reading:
    """Stands in for a body's timer, which every wait for it passes through, to see the errors that are its own."""

    def __init__(self, content: Any, exchange: Exchange) -> None:
        self._content = content
        self._exchange = exchange
        self._interruption: str | None = None
        if (timer := getattr(content, "_timer", None)) is not None:
            self._timer = timer
            content._timer = self

    def __enter__(self) -> None:
        self._interruption = TimeoutError.__name__  # which entering raises, once the time is up
        self._timer.__enter__()

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> Any:
        self._interruption = kind and kind.__name__
        try:
            return self._timer.__exit__(kind, error, traceback)
        except TimeoutError:
            self._interruption = TimeoutError.__name__
            raise

    def assert_timeout(self) -> None:
        try:
            self._timer.assert_timeout()
        except TimeoutError:
            self._interruption = TimeoutError.__name__
            raise

    def released(self) -> None:
        content = self._content
        self._content = None
        # A plain ClientConnectionError is what aiohttp leaves in a body that the caller has let go of.
        has_failed = type(content.exception()) not in (type(None), aiohttp.ClientConnectionError)
        self._exchange.finish(content.exception() if has_failed else None if content.is_eof() else self._interruption)
