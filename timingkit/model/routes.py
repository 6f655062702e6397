"""Names for HTTP requests from their URLs, which stay few and hold nothing secret."""

from __future__ import annotations

import functools
import re
from urllib.parse import unquote

from timingkit.model.secrets import looks_secret

_LONGEST = 500
_NUMBER = re.compile(r"/\d+(?![^/])")
_PATH = re.compile(r"(?:[a-z][a-z0-9+.-]*://[^/?#]*)?([^?#]*)", re.IGNORECASE)
_ID = re.compile(
    r"\d+(?:[.,-]\d+)*"
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
    r"|(?=[a-f]*\d)[0-9a-f]{8,}|[0-9a-f]{16,}",
    re.IGNORECASE,
)
_SUFFIX = re.compile(r"[A-Za-z0-9]{1,5}")


def route_name(method: str, url: str) -> str:
    """Such as GET /orders/{id}: the host, credentials and query go, and ids and tokens collapse."""
    if "?" in url:
        url = url.partition("?")[0]
    if "@" in url or ";" in url or len(url) > _LONGEST:  # credentials stay out of the cache too
        return _name.__wrapped__(method, url)
    return _name_of_path(method, url)


@functools.lru_cache(maxsize=1024)
def _name_of_path(method: str, url: str) -> str:
    return _name(method, _NUMBER.sub("/0", url))


@functools.lru_cache(maxsize=1024)
def _name(method: str, url: str) -> str:
    path = match[1][:_LONGEST] if (match := _PATH.match(url)) else ""
    segments = [each.partition(";")[0] for each in path.split("/")]  # ;jsessionid=...
    return f"{method.upper()} {'/'.join(map(_segment, segments, ['', *segments])) or '/'}".strip()


def _segment(segment: str, before: str) -> str:
    stem, dot, suffix = segment.rpartition(".")
    if not (stem and _SUFFIX.fullmatch(suffix)):
        stem = segment
        dot = ""
        suffix = ""
    if _ID.fullmatch(segment) or (dot and "@" in unquote(stem) and looks_secret(segment, before)):
        return "{id}"
    return f"{{id}}{dot}{suffix}" if _ID.fullmatch(stem) or looks_secret(stem, before) else segment
