"""Records the calls of an httpx.Client or an httpx.AsyncClient."""

from __future__ import annotations

import functools
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpx

from timingkit.integrations._http.exchanges import StreamedExchange, begin_client_exchange
from timingkit.integrations._http.rules import RecordingRules


def attach(client: Any, rules: RecordingRules) -> None:
    original_send = client.send

    def send(request: httpx.Request, **options: Any) -> httpx.Response:
        exchange = begin_client_exchange(StreamedExchange, rules, request.method, request.url)
        try:
            response: httpx.Response = original_send(request, **options)
            _follow_response(response, exchange)
        except BaseException as error:
            exchange.finish(error)
            raise
        return response

    async def send_async(request: httpx.Request, **options: Any) -> httpx.Response:
        exchange = begin_client_exchange(StreamedExchange, rules, request.method, request.url)
        try:
            response: httpx.Response = await original_send(request, **options)
            _follow_response(response, exchange)
        except BaseException as error:
            exchange.finish(error)
            raise
        return response

    wrapper: Any = send_async if isinstance(client, httpx.AsyncClient) else send
    client.send = functools.wraps(original_send)(wrapper)


def _follow_response(response: httpx.Response, exchange: StreamedExchange) -> None:
    """Finish the exchange now if the body has been read, and otherwise when it is."""
    exchange.answered(response.status_code, response.headers.get("server-timing"))
    if response.is_closed:
        exchange.finish()
        return
    if isinstance(response.stream, httpx.SyncByteStream):
        response.stream = _WatchedStream(response.stream, exchange)
    else:
        response.stream = _WatchedAsyncStream(response.stream, exchange)
    if "content-encoding" in response.headers:
        _watch_decoding(response, exchange)


def _watch_decoding(response: httpx.Response, exchange: StreamedExchange) -> None:
    """Every way of reading a decoded body goes once through `iter_bytes` or `aiter_bytes`."""

    def restore_methods() -> None:
        """Remove the two wrappers, which would keep the response from being pickled."""
        for name in ("iter_bytes", "aiter_bytes"):
            vars(response).pop(name, None)

    def iter_bytes(*arguments: Any, **options: Any) -> Iterator[bytes]:
        restore_methods()
        return exchange.decoded(response.iter_bytes(*arguments, **options))

    async def aiter_bytes(*arguments: Any, **options: Any) -> AsyncIterator[bytes]:
        restore_methods()
        chunks = response.aiter_bytes(*arguments, **options)
        while True:
            with exchange.decoding():
                chunk = await anext(chunks, None)
            if chunk is None:
                break
            yield chunk
        exchange.finish()

    vars(response).update(iter_bytes=iter_bytes, aiter_bytes=aiter_bytes)


class _WatchedStream(httpx.SyncByteStream):
    def __init__(self, stream: Any, exchange: StreamedExchange) -> None:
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


class _WatchedAsyncStream(httpx.AsyncByteStream):
    def __init__(self, stream: Any, exchange: StreamedExchange) -> None:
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
