"""What each server's access log looks like."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple


class Shape(NamedTuple):
    """A log of text lines with a fixed order. The pattern's groups are its columns, and it must suit RE2 too."""

    source: str
    pattern: str
    unit: float | None
    stamp: str
    """Whether the time is the request's start or its end."""
    tick: float = 1e-3
    parts: tuple[str, ...] = ()
    """The groups whose sum is the duration, where none is."""
    mark: str = ""
    """A pattern that tells even a damaged request's line from the server's other output."""


_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)"
_REQUEST = r'(?P<method>[^" ]*) ?(?P<url>[^" ]*)'
SHAPES = {
    "alb": Shape(
        "AWS ALB",
        rf"(?P<time>{_ISO}) \S+ \S+:\d+ \S+ (?P<request_processing_time>-?[\d.]+) (?P<target_processing_time>-?[\d.]+) "
        rf'(?P<response_processing_time>-?[\d.]+) (?P<status>\d+|-) (?:\d+|-) \d+ \d+ "{_REQUEST}',
        1.0,
        "end",
        parts=("request_processing_time", "target_processing_time", "response_processing_time"),
    ),
    "haproxy": Shape(
        "HAProxy",
        r"\[(?P<time>\d\d/\w{3}/\d{4}:[\d:.]+)\] \S+ (?P<backend>[^ /]+)/(?P<server>\S+) "
        r"-?\d+/-?\d+/-?\d+/(?P<Tr>-?\d+)/\+?(?P<duration>\d+) (?P<status>-?\d+) \+?\d+ \S+ \S+ "
        r"(?P<ending>\S\S)\S\S [\d/+]+ [\d/]+ "
        rf'(?:\{{[^}}]*\}} )*"{_REQUEST}',
        1e-3,
        "start",
        mark=r"\d/-?\d+/-?\d+/",
    ),
    "envoy": Shape(  # Istio puts three more fields after the flags
        "Envoy",
        rf'\[(?P<time>{_ISO})\] "{_REQUEST} [^" ]*" (?P<status>\d+) (?P<ending>\S+) '
        r'(?:\S+ \S+ "[^"]*" |(?:"[^"]*" ){1,2})?'
        r'\d+ \d+ (?P<duration>\d+) (?:\d+|-) "[^"]*" "[^"]*" "[^"]*" "(?P<host>[^"]*)"',
        1e-3,
        "start",
    ),
    "uwsgi": Shape(
        "uWSGI",
        r"\[(?P<time>\w{3} \w{3} +\d+ [\d:]+ \d{4})\] (?P<method>\S+) (?P<url>.*) => generated \d+ bytes in "
        r"(?P<duration>\d+ (?:msecs|micros))(?: via \S+)? \(\S+ (?P<status>\d+)\)",
        None,
        "start",
        mark=r"\[pid: ",
    ),
}
BROKEN_OFF = re.compile(r"[Ss][A-Z]$|(.*,)?(UT|UC|UR|UPE|UMSDR|SI)(,|$)")
"""HAProxy's states and Envoy's flags for an answer that failed, perhaps after its status was sent."""
LABELS = ("backend", "server")


class Dialect(NamedTuple):
    """A server that adds its duration to the common log format, known by how it writes that."""

    source: str
    duration: re.Pattern[str]
    unit: float | None
    stamp: str
    tick: float | None


_KEY = r"(?:(?:rt|request_time|req_time|reqtime|duration)[=:])?"
DIALECTS = {
    "nginx": Dialect("nginx", re.compile(rf'{_KEY}"?\d{{1,6}}\.\d{{3}}"?'), 1.0, "end", 1e-3),
    "gunicorn": Dialect("gunicorn", re.compile(rf'{_KEY}"?\d{{1,6}}\.\d{{6}}"?'), 1.0, "end", 0.0),
    "traefik": Dialect("Traefik", re.compile(rf'{_KEY}"?\d+(\.\d+)?(ms|us|µs|s)"?'), None, "start", None),
    # A bare whole number may be in any unit, so only the caller can say that it is Apache's %D.
    "apache": Dialect("Apache", re.compile(rf'{_KEY}"?\d+"?'), 1e-6, "start", None),
}


class Keys(NamedTuple):
    """A log of JSON lines. It has all of `evidence`, and `columns` gives the keys that may hold each thing."""

    source: str
    evidence: tuple[str, ...]
    duration: str
    unit: float
    tick: float
    columns: Mapping[str, tuple[str, ...]]


KEYS = {
    "traefik": Keys(
        "Traefik",
        ("DownstreamStatus", "RequestPath"),
        "Duration",
        1e-9,
        0.0,
        {
            "start": ("StartUTC", "StartLocal"),
            "end": ("time",),
            "url": ("RequestPath",),
            "method": ("RequestMethod",),
            "host": ("RequestHost",),
            "status": ("DownstreamStatus",),
            "router": ("RouterName",),
            "service": ("ServiceName",),
        },
    ),
    "caddy": Keys(
        "Caddy",
        ("logger", "request.uri", "status"),
        "duration",
        1.0,
        0.0,
        {
            "end": ("ts",),
            "url": ("request.uri",),
            "method": ("request.method",),
            "host": ("request.host",),
            "status": ("status",),
        },
    ),
    "envoy": Keys(
        "Envoy",
        ("response_code", "response_flags"),
        "duration",
        1e-3,
        1e-3,
        {
            "start": ("start_time", "timestamp"),
            "url": ("path",),
            "method": ("method",),
            "host": ("authority",),
            "status": ("response_code",),
            "ending": ("response_flags",),
            "grpc_status": ("grpc_status", "grpc_status_number"),
        },
    ),
    "nginx": Keys(
        "nginx",
        (),
        "request_time",
        1.0,
        1e-3,
        {
            "end": ("msec", "time_iso8601", "time_local", "time", "timestamp"),
            "url": ("uri", "request_uri", "path", "url", "request"),
            "method": ("method", "request_method"),
            "host": ("host", "http_host", "server_name"),
            "status": ("status",),
        },
    ),
}
NGINX_KEYS = (
    "msec",
    "time_local",
    "time_iso8601",
    "upstream_response_time",
    "remote_addr",
    "request_uri",
    "body_bytes_sent",
)
