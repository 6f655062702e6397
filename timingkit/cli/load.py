"""timingkit load."""

from __future__ import annotations

import contextlib
import re
from argparse import Namespace
from collections.abc import AsyncIterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from timingkit.api.collector import Collector
from timingkit.cli import console
from timingkit.cli.arguments import parse_time
from timingkit.driving.load_test import LoadTest
from timingkit.driving.session import Progress
from timingkit.model.errors import InputError, missing_extra, positive
from timingkit.model.routes import route_name
from timingkit.model.words import percent
from timingkit.recording.users import current_request
from timingkit.rendering.progress import progress_bar

_TOKEN = r"[\w!#$%&'*+.^`|~-]+"


def run(arguments: Namespace) -> int:
    try:
        import aiohttp
    except ImportError:
        raise InputError(str(missing_extra("aiohttp"))) from None
    console.check_output(arguments, [arguments.body[1:]] if (arguments.body or "").startswith("@") else [])
    url, body, headers = (
        _checked_url(arguments.url),
        _body(arguments.body),
        [_header(text) for text in arguments.header],
    )
    method = (arguments.method or ("GET" if body is None else "POST")).upper()
    if not re.fullmatch(_TOKEN, method, re.ASCII):
        raise InputError(f"{method!r} is not an HTTP method. Use one such as GET or POST.")
    timeout = aiohttp.ClientTimeout(positive(arguments.timeout, "--timeout"), sock_connect=min(arguments.timeout, 5))
    duration = (300.0 if arguments.precision else 10.0) if arguments.duration is None else arguments.duration
    sessions: list[Any] = []

    @contextlib.asynccontextmanager
    async def connected() -> AsyncIterator[None]:
        connector, cookies = aiohttp.TCPConnector(limit=0), aiohttp.DummyCookieJar()
        async with aiohttp.ClientSession(connector=connector, timeout=timeout, cookie_jar=cookies) as session:
            sessions.append(session)
            yield

    async def send() -> None:
        async with sessions[0].request(method, url, headers=headers, data=body) as response:
            while await response.content.readany():
                pass
        if request := current_request.get():
            request.status, request.ok = response.status, response.status < 400

    with progress_bar() as bar, Collector(arguments.path) as collector:
        task = bar.add_task("", total=duration)

        def show_progress(progress: Progress) -> None:
            precision = f", mean ±{percent(progress.precision)}" if progress.precision else ""
            bar.update(
                task,
                completed=progress.elapsed,
                description=f"{progress.requests:,} requests, {progress.failed:,} failed{precision}",
            )

        result = LoadTest(
            send,
            users=arguments.users,
            think=parse_time(arguments.think),
            rate=arguments.rate,
            arrivals=arguments.arrivals,
            duration=duration,
            precision=arguments.precision,
            max_in_flight=arguments.max_in_flight,
            name=route_name(method, url),
            collector=collector,
            warmup=arguments.warmup,
            confidence_level=arguments.confidence,
            assume_steady=arguments.assume_steady,
            progress=show_progress,
        ).run(connected())
    return console.show_report(result, arguments)


def _checked_url(url: str) -> str:
    with contextlib.suppress(ValueError):
        parts = urlsplit(url)
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and " " not in parts.netloc:
            return url
    raise InputError("The URL needs http:// or https://, a host and a valid port, as in http://127.0.0.1:8000/health")


def _header(text: str) -> tuple[str, str]:
    if not (match := re.fullmatch(rf"({_TOKEN}):[ \t]*([^\r\n\0]*)", text, re.ASCII)):
        raise InputError('A header must be one line with a name and a colon, as in -H "Accept: application/json".')
    return match[1], match[2]


def _body(text: str | None) -> bytes | None:
    if text is None or not text.startswith("@"):
        return None if text is None else text.encode(errors="surrogateescape")
    try:
        return Path(text[1:]).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the body from {text[1:]}: {error.strerror}.") from None
