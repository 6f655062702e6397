"""httpx.Client and httpx.AsyncClient."""

from __future__ import annotations

import functools
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpx

from timingkit.integrations._calls import Call, Recorder


def attach(client: Any, recorder: Recorder) -> None:
    original = client.send

    def send(request: httpx.Request, **options: Any) -> httpx.Response:
        call = recorder.client_call(request.method, request.url)
        try:
            return _followed(original(request, **options), call)
        except BaseException:
            call.finish(broken=True)
            raise

    async def send_async(request: httpx.Request, **options: Any) -> httpx.Response:
        call = recorder.client_call(request.method, request.url)
        try:
            return _followed(await original(request, **options), call)
        except BaseException:
            call.finish(broken=True)
            raise

    wrapper: Any = send_async if isinstance(client, httpx.AsyncClient) else send
    client.send = functools.wraps(original)(wrapper)


def _followed(response: httpx.Response, call: Call) -> httpx.Response:
    call.answered(response.status_code)
    if response.is_closed:
        call.finish()
    else:
        response.stream = (_Stream if isinstance(response.stream, httpx.SyncByteStream) else _AsyncStream)(
            response.stream, call
        )
    return response


class _Stream(httpx.SyncByteStream):
    def __init__(self, stream: Any, call: Call) -> None:
        self._stream, self._call = stream, call

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._stream
        except Exception:
            self._call.finish(broken=True)
            raise

    def close(self) -> None:
        self._call.finish()
        self._stream.close()


class _AsyncStream(httpx.AsyncByteStream):
    def __init__(self, stream: Any, call: Call) -> None:
        self._stream, self._call = stream, call

    async def __aiter__(self) -> AsyncIterator[bytes]:
        try:
            async for chunk in self._stream:
                yield chunk
        except BaseException as error:  # a timeout arrives as a cancellation
            self._call.finish(broken=not isinstance(error, GeneratorExit))
            raise

    async def aclose(self) -> None:
        self._call.finish()
        await self._stream.aclose()
