"""Middleware for WSGI apps such as Flask: `app.wsgi_app = TimingMiddleware(app.wsgi_app)`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

from timingkit.api.collector import Collector
from timingkit.integrations._http.framework_routes import DJANGO_ROUTE_KEY, django_route_on_stack, wsgi_route
from timingkit.integrations._http.rules import RecordingRules
from timingkit.integrations._http.serving import IS_RECORDED_KEY, ServedApp, ServedRequest, declared_length
from timingkit.model.errors import flag

__all__ = ["TimingMiddleware"]
_MALFORMED_STATUS = 500  # a server refuses a status line with no code, and answers with this one


class TimingMiddleware:
    """Records each request until the last of its body is sent. The options are those of `tk.instrument`.

    `server_timing` tells every client how long the app took to begin its answer, in a Server-Timing header.
    """

    def __init__(
        self,
        app: Callable[..., Iterable[bytes]],
        *,
        collector: Collector | None = None,
        name: str | Callable[[str, str], str] | None = None,
        failed: Callable[[int], bool] | None = None,
        server_timing: bool = False,
    ) -> None:
        self.app = app
        self._served_app = ServedApp(RecordingRules(collector, name, failed))
        self._sends_server_timing = flag(server_timing, "server_timing")

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        if environ.get(IS_RECORDED_KEY):
            return self.app(environ, start_response)
        environ[IS_RECORDED_KEY] = True
        method = environ.get("REQUEST_METHOD", "GET")
        latin1_path = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
        path = latin1_path.encode("latin-1", "replace").decode(errors="replace")  # WSGI gives UTF-8 bytes as Latin-1
        find_route = functools.partial(wsgi_route, environ)
        request = self._served_app.begin_request(method, path, find_route)

        def start_and_watch(status: str, headers: Any, *rest: Any, **more: Any) -> Any:
            if (route := django_route_on_stack()) is not None:
                environ[DJANGO_ROUTE_KEY] = route
            digits = status[:3]
            status_code = int(digits) if digits.isdecimal() else _MALFORMED_STATUS
            # This takes the route, which cannot wait, since Flask forgets its request on returning.
            request.response_started(status_code, declared_length(headers))
            if self._sends_server_timing:
                headers = [*headers, ("Server-Timing", request.server_timing())]
            write = start_response(status, headers, *rest, **more)
            return functools.partial(_write_and_count, write, request)

        # A server knows a wrapped file by its class or, if the wrapper is a function, as the object that it returned.
        file_wrapper: Any = environ.get("wsgi.file_wrapper")
        wrapper_is_class = isinstance(file_wrapper, type)
        wrapped_files: list[Any] = []
        if file_wrapper and not wrapper_is_class:
            environ["wsgi.file_wrapper"] = functools.partial(_wrap_and_note, file_wrapper, wrapped_files)
        try:
            body = self.app(environ, start_and_watch)
        except BaseException as error:
            request.interrupted(error)
            raise
        is_file = isinstance(body, file_wrapper) if wrapper_is_class else any(body is file for file in wrapped_files)
        if is_file:
            _finish_on_close(body, request)
            return body
        if hasattr(body, "__len__"):
            return _SizedWatchedBody(body, request)
        return _WatchedBody(body, request)


def _write_and_count(write: Callable[[bytes], object], request: ServedRequest, data: bytes) -> object:
    result = write(data)
    request.bytes_left -= len(data)
    return result


def _wrap_and_note(file_wrapper: Callable[..., Any], files: list[Any], *arguments: Any, **options: Any) -> Any:
    file = file_wrapper(*arguments, **options)
    files.append(file)
    return file


def _finish_on_close(file: Any, request: ServedRequest) -> None:
    """Watch a file without wrapping it, so that the server knows it again and has the kernel send it."""
    try:
        file.close = _WatchedBody(file, request).close
    except AttributeError:  # its class allows no change
        request.finish()


class _WatchedBody:
    """Counts a body's bytes as the server takes them, and finishes the request when the body ends."""

    def __init__(self, body: Any, request: ServedRequest) -> None:
        self._body = body
        self._close = getattr(body, "close", None)
        self._request = request
        self._has_begun = False

    def __iter__(self) -> Iterator[bytes]:
        request = self._request
        self._has_begun = True
        chunks_left = len(self._body) if isinstance(self._body, list | tuple) else math.inf
        try:
            for chunk in self._body:
                # Count first, since a server need not come back once it has the last of the body.
                if isinstance(chunk, Sized):
                    request.bytes_left -= len(chunk)
                chunks_left -= 1
                if chunks_left == 0 and request.bytes_left == math.inf:
                    request.bytes_left = 0
                yield chunk
        except BaseException as error:
            request.interrupted(error)
            raise
        request.body_ended()

    def close(self) -> None:
        if self._has_begun:
            self._request.interrupted()
        else:  # the server sent it as a file, or a test client did not want it
            self._request.finish()
        if self._close:
            self._close()


class _SizedWatchedBody(_WatchedBody):
    """Keeps a body's length, since servers work out Content-Length from a body of one chunk."""

    def __len__(self) -> int:
        return len(self._body)
