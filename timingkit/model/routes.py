"""Names HTTP requests by their URLs, so that the names stay few and hold nothing secret."""

from __future__ import annotations

import functools
import re
from urllib.parse import unquote

from timingkit.model.secrets import looks_secret

# By judgement.
_LONGEST_PATH = 500  # characters, which bounds the work for one name and the size of a key in the cache
_CACHED_URLS = 2048  # enough for a large API's routes and for the URLs that it is often asked for

_NUMERIC_SEGMENT = re.compile(r"/\d+(?![^/])")
_PATH_IN_URL = re.compile(r"(?:[a-z][a-z0-9+.-]*://[^/?#]*)?([^?#]*)", re.IGNORECASE)
_ID = re.compile(
    r"\d+(?:[.,-]\d+)*"  # a number, a date or a list of numbers
    r"|[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}"  # a UUID
    r"|(?=[a-f]*\d)[0-9a-f]{8,}|[0-9a-f]{16,}",  # a hash, which needs a digit if it is short enough to be a word
    re.IGNORECASE,
)
_FILE_EXTENSION = re.compile(r"[A-Za-z0-9]{1,5}")


def route_name(method: str, url: str) -> str:
    """Return a name such as GET /orders/{id}. The host, credentials and query go, and ids and tokens collapse."""
    # A query, a fragment, a user's part and a segment's parameters may hold credentials, so none reaches the cache.
    if "?" in url:
        url = url.partition("?")[0]
    if "#" in url:
        url = url.partition("#")[0]
    if "@" in url or ";" in url or len(url) > _LONGEST_PATH:
        return _uncached_name(method, url)
    return _cached_name(method, url)


@functools.lru_cache(maxsize=_CACHED_URLS)
def _cached_name(method: str, url: str) -> str:
    """A URL with a new number finds its name under the same URL with zeros, so each route is worked out once."""
    with_zeros = _NUMERIC_SEGMENT.sub("/0", url)
    if with_zeros != url:
        return _cached_name(method, with_zeros)
    return _uncached_name(method, url)


def _uncached_name(method: str, url: str) -> str:
    match = _PATH_IN_URL.match(url)
    path = match[1][:_LONGEST_PATH] if match else ""
    collapsed = []
    previous = ""
    for with_parameters in path.split("/"):
        segment = with_parameters.partition(";")[0]  # drops parameters such as ;jsessionid=...
        collapsed.append(_collapse_segment(segment, previous))
        previous = segment
    route = "/".join(collapsed) or "/"
    return f"{method.upper()} {route}".strip()


def _collapse_segment(segment: str, previous: str) -> str:
    """Replace an id or a secret with {id}. A file's extension is kept."""
    if _ID.fullmatch(segment):
        return "{id}"
    stem, _, extension = segment.rpartition(".")
    if not (stem and _FILE_EXTENSION.fullmatch(extension)):
        return "{id}" if looks_secret(segment, previous) else segment
    if "@" in unquote(stem) and looks_secret(segment, previous):  # the end of an email address is no extension
        return "{id}"
    if _ID.fullmatch(stem) or looks_secret(stem, previous):
        return f"{{id}}.{extension}"
    return segment
