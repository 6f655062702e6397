"""aiohttp.ClientSession. Its tracing has no signal for the end of a body, so the request method is wrapped instead."""

from __future__ import annotations

import asyncio
import sys
from typing import Any

import aiohttp

from timingkit.integrations._exchanges import Rules

_BREAKS = (aiohttp.ClientPayloadError, aiohttp.ClientConnectionError, TimeoutError, asyncio.CancelledError)


def attach(session: Any, rules: Rules) -> None:
    original = session._request

    async def request(method: str, str_or_url: Any, **options: Any) -> Any:
        exchange = rules.client_exchange(method, str_or_url)
        try:
            response = await original(method, str_or_url, **options)
        except BaseException as error:
            if type(error) is aiohttp.ClientResponseError and not error.__cause__:
                exchange.answered(error.status)  # raise_for_status
            exchange.finish()
            raise
        exchange.answered(response.status)
        if response.connection is None or response.status == 101:
            exchange.finish()
        else:
            content = response.content
            response.connection.add_callback(
                lambda: exchange.finish(
                    isinstance(sys.exception(), _BREAKS) or isinstance(content.exception(), _BREAKS[0])
                )
            )
        return response

    vars(session)["_request"] = request
