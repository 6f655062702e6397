"""Middleware for WSGI apps such as Flask: `app.wsgi_app = TimingMiddleware(app.wsgi_app)`."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any

from timingkit.api.collector import Collector
from timingkit.integrations import _routes
from timingkit.integrations._exchanges import Rules
from timingkit.integrations._serving import Response, Server, declared_length
from timingkit.model.errors import flag

__all__ = ["TimingMiddleware"]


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
        self._server = Server(Rules(collector, name, failed))
        self._tells_its_time = flag(server_timing, "server_timing")

    def __call__(self, environ: dict[str, Any], start_response: Callable[..., Any]) -> Iterable[bytes]:
        if environ.get("timingkit.recording"):
            return self.app(environ, start_response)
        environ["timingkit.recording"] = True
        path = environ.get("SCRIPT_NAME", "") + environ.get("PATH_INFO", "")
        response = self._server.begin(
            environ.get("REQUEST_METHOD", "GET"),
            path.encode("latin-1", "replace").decode(errors="replace"),
            functools.partial(_routes.of_environ, environ),
        )

        def start_and_watch(status: str, headers: Any, *rest: Any, **more: Any) -> Any:
            if (route := _routes.django_route()) is not None:
                environ[_routes.DJANGO_KEY] = route
            # The route is taken now, since Flask forgets its request on returning.
            response.started(int(status[:3]) if status[:3].isdecimal() else 500, declared_length(headers))
            if self._tells_its_time:
                headers = [*headers, ("Server-Timing", response.server_timing())]
            return functools.partial(_write_and_count, start_response(status, headers, *rest, **more), response)

        file_wrapper = environ.get("wsgi.file_wrapper")
        files: list[Any] = []
        if file_wrapper and not isinstance(file_wrapper, type):
            environ["wsgi.file_wrapper"] = functools.partial(_wrap_and_note, file_wrapper, files)
        try:
            body = self.app(environ, start_and_watch)
        except BaseException as error:
            response.interrupted(error)
            raise
        if any(body is file for file in files) or (isinstance(file_wrapper, type) and isinstance(body, file_wrapper)):
            return _left_as_it_is(body, response)
        return _SizedBody(body, response) if hasattr(body, "__len__") else _Body(body, response)


def _write_and_count(write: Callable[[bytes], object], response: Response, data: bytes) -> object:
    result = write(data)
    response.left -= len(data)
    return result


def _wrap_and_note(file_wrapper: Callable[..., Any], files: list[Any], *arguments: Any, **options: Any) -> Any:
    files.append(file_wrapper(*arguments, **options))
    return files[-1]


def _left_as_it_is(file: Any, response: Response) -> Iterable[bytes]:
    """The server knows its own file again, by type or by identity, and has the kernel send it."""
    try:
        file.close = _Body(file, response).close
    except AttributeError:
        response.finish()
    return file  # type: ignore[no-any-return]


class _Body:
    def __init__(self, body: Any, response: Response) -> None:
        self._body = body
        self._close = getattr(body, "close", None)
        self._response = response
        self._is_begun = False

    def __iter__(self) -> Iterator[bytes]:
        response = self._response
        self._is_begun = True
        pieces_left = len(self._body) if isinstance(self._body, list | tuple) else math.inf
        try:
            for chunk in self._body:
                # Counted first, since a server need not come back once it has the last of the body.
                response.left -= len(chunk) if isinstance(chunk, Sized) else 0
                if not (pieces_left := pieces_left - 1) and response.left == math.inf:
                    response.left = 0
                yield chunk
        except BaseException as error:
            response.interrupted(error)
            raise
        response.ended()

    def close(self) -> None:
        if self._is_begun:
            self._response.interrupted()
        else:  # the server sent it as a file, or a test client did not want it
            self._response.finish()
        if self._close:
            self._close()


class _SizedBody(_Body):
    """Servers work out Content-Length from a body of one piece."""

    def __len__(self) -> int:
        return len(self._body)
