"""httpx.Client and httpx.AsyncClient."""

from __future__ import annotations

import functools
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpx

from timingkit.integrations._exchanges import Rules, Streamed


def attach(client: Any, rules: Rules) -> None:
    original = client.send

    def send(request: httpx.Request, **options: Any) -> httpx.Response:
        exchange = rules.client_exchange(Streamed, request.method, request.url)
        try:
            return _followed(original(request, **options), exchange)
        except BaseException as error:
            exchange.finish(error)
            raise

    async def send_async(request: httpx.Request, **options: Any) -> httpx.Response:
        exchange = rules.client_exchange(Streamed, request.method, request.url)
        try:
            return _followed(await original(request, **options), exchange)
        except BaseException as error:
            exchange.finish(error)
            raise

    wrapper: Any = send_async if isinstance(client, httpx.AsyncClient) else send
    client.send = functools.wraps(original)(wrapper)


def _followed(response: httpx.Response, exchange: Streamed) -> httpx.Response:
    exchange.answered(response.status_code, response.headers.get("server-timing"))
    if response.is_closed:
        exchange.finish()
    else:
        response.stream = (_Stream if isinstance(response.stream, httpx.SyncByteStream) else _AsyncStream)(
            response.stream, exchange
        )
        if "content-encoding" in response.headers:
            _watch_decoding(response, exchange)
    return response


def _watch_decoding(response: httpx.Response, exchange: Streamed) -> None:
    """Every way of reading a decoded body goes through one of these two, once."""

    def restore() -> None:  # so that the response can be pickled
        for name in ("iter_bytes", "aiter_bytes"):
            vars(response).pop(name, None)

    def iter_bytes(*arguments: Any, **options: Any) -> Iterator[bytes]:
        restore()
        return exchange.decoded(response.iter_bytes(*arguments, **options))

    async def aiter_bytes(*arguments: Any, **options: Any) -> AsyncIterator[bytes]:
        restore()
        chunks = response.aiter_bytes(*arguments, **options)
        while True:
            with exchange.decoding():
                chunk = await anext(chunks, None)
            if chunk is None:
                break
            yield chunk
        exchange.finish()

    vars(response).update(iter_bytes=iter_bytes, aiter_bytes=aiter_bytes)


class _Stream(httpx.SyncByteStream):
    def __init__(self, stream: Any, exchange: Streamed) -> None:
        self._stream = stream
        self._exchange = exchange

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._stream
        except Exception as error:
            self._exchange.finish(error)
            raise

    def close(self) -> None:
        self._exchange.released()
        self._stream.close()


class _AsyncStream(httpx.AsyncByteStream):
    def __init__(self, stream: Any, exchange: Streamed) -> None:
        self._stream = stream
        self._exchange = exchange

    async def __aiter__(self) -> AsyncIterator[bytes]:
        try:
            async for chunk in self._stream:
                yield chunk
        except BaseException as error:  # a timeout arrives as a cancellation
            self._exchange.finish(None if isinstance(error, GeneratorExit) else error)
            raise

    async def aclose(self) -> None:
        self._exchange.released()
        await self._stream.aclose()
