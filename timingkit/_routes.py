"""Names for HTTP requests that stay few, and hold nothing secret."""

from __future__ import annotations

import functools
import re

_PATH = re.compile(r"(?:[a-z][a-z0-9+.-]*://[^/?#]*)?([^?#]*)", re.IGNORECASE)
_ID = re.compile(
    r"\d+(?:[.,-]\d+)*"
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"
    r"|(?=[a-f]*\d)[0-9a-f]{8,}|[0-9a-f]{16,}",
    re.IGNORECASE,
)


def route_name(method: str, url: str) -> str:
    """Such as GET /orders/{id}: the host, credentials and query go, and numbers, UUIDs and long hex parts collapse."""
    match = _PATH.match(url)
    return f"{method.upper()} {_template(match[1] if match else '')}".strip()


@functools.lru_cache(maxsize=1024)
def _template(path: str) -> str:
    return "/".join(map(_segment, path[:500].split("/"))) or "/"


def _segment(segment: str) -> str:
    segment = segment.partition(";")[0]  # ;jsessionid=...
    if _ID.fullmatch(segment):
        return "{id}"
    stem, dot, suffix = segment.rpartition(".")
    return f"{{id}}{dot}{suffix}" if _ID.fullmatch(stem) else segment
