"""What each server's access log looks like."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Literal, NamedTuple


class LineShape(NamedTuple):
    """A log of text lines with a fixed order. The pattern's groups are its columns, and it must suit RE2 too."""

    source: str
    pattern: str
    unit: float | None
    stamp: Literal["start", "end"]
    """This says whether the time is the request's start or its end."""
    tick: float = 1e-3
    parts: tuple[str, ...] = ()
    """Where no group is the duration, it is the sum of these."""
    mark: str = ""
    """This pattern tells even a damaged request's line from the server's other output."""


_ISO = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-][\d:]+)"
_REQUEST = r'(?P<method>[^" ]*) ?(?P<url>[^" ]*)'
LINE_SHAPES = {
    "alb": LineShape(
        "AWS ALB",
        rf"(?P<time>{_ISO}) \S+ \S+:\d+ \S+ (?P<request_processing_time>-?[\d.]+) (?P<target_processing_time>-?[\d.]+) "
        rf'(?P<response_processing_time>-?[\d.]+) (?P<status>\d+|-) (?:\d+|-) \d+ \d+ "{_REQUEST}',
        unit=1.0,
        stamp="end",
        parts=("request_processing_time", "target_processing_time", "response_processing_time"),
    ),
    "haproxy": LineShape(
        "HAProxy",
        r"\[(?P<time>\d\d/\w{3}/\d{4}:[\d:.]+)\] \S+ (?P<backend>[^ /]+)/(?P<server>\S+) "
        r"-?\d+/-?\d+/-?\d+/(?P<Tr>-?\d+)/\+?(?P<duration>\d+) (?P<status>-?\d+) \+?\d+ \S+ \S+ "
        r"(?P<ending>\S\S)\S\S [\d/+]+ [\d/]+ "
        rf'(?:\{{[^}}]*\}} )*"{_REQUEST}',
        unit=1e-3,
        stamp="start",
        mark=r"\d/-?\d+/-?\d+/",
    ),
    "envoy": LineShape(  # Istio puts three more fields after the flags
        "Envoy",
        rf'\[(?P<time>{_ISO})\] "{_REQUEST} [^" ]*" (?P<status>\d+) (?P<ending>\S+) '
        r'(?:\S+ \S+ "[^"]*" |(?:"[^"]*" ){1,2})?'
        r'\d+ \d+ (?P<duration>\d+) (?:\d+|-) "[^"]*" "[^"]*" "[^"]*" "(?P<host>[^"]*)"',
        unit=1e-3,
        stamp="start",
    ),
    "uwsgi": LineShape(
        "uWSGI",
        r"\[(?P<time>\w{3} \w{3} +\d+ [\d:]+ \d{4})\] (?P<method>\S+) (?P<url>.*) => generated \d+ bytes in "
        r"(?P<duration>\d+ (?:msecs|micros))(?: via \S+)? \(\S+ (?P<status>\d+)\)",
        unit=None,
        stamp="start",
        mark=r"\[pid: ",
    ),
}
BROKEN_OFF = re.compile(r"[Ss][A-Z]$|(.*,)?(UT|UC|UR|UPE|UMSDR|SI)(,|$)")
"""Matches HAProxy's states and Envoy's flags for an answer that failed, perhaps after its status was sent."""
LABELS = ("backend", "server")


class LogDialect(NamedTuple):
    """A server that adds its duration to the common log format, known by how it writes that."""

    source: str
    duration: re.Pattern[str]
    unit: float | None
    stamp: Literal["start", "end"]
    tick: float | None


_KEY = r"(?:(?:rt|request_time|req_time|reqtime|duration)[=:])?"
DIALECTS = {
    "nginx": LogDialect("nginx", re.compile(rf'{_KEY}"?\d{{1,6}}\.\d{{3}}"?'), unit=1.0, stamp="end", tick=1e-3),
    "gunicorn": LogDialect("gunicorn", re.compile(rf'{_KEY}"?\d{{1,6}}\.\d{{6}}"?'), unit=1.0, stamp="end", tick=0.0),
    "traefik": LogDialect(
        "Traefik", re.compile(rf'{_KEY}"?\d+(\.\d+)?(ms|us|µs|s)"?'), unit=None, stamp="start", tick=None
    ),
    # A bare whole number may be in any unit, so only the caller can say that it is Apache's %D.
    "apache": LogDialect("Apache", re.compile(rf'{_KEY}"?\d+"?'), unit=1e-6, stamp="start", tick=None),
}


class JsonLogKeys(NamedTuple):
    """A log of JSON lines. It has all of `evidence`, and `columns` gives the keys that may hold each thing."""

    source: str
    evidence: tuple[str, ...]
    duration: str
    unit: float
    tick: float
    columns: Mapping[str, tuple[str, ...]]


JSON_LOGS = {
    "traefik": JsonLogKeys(
        "Traefik",
        evidence=("DownstreamStatus", "RequestPath"),
        duration="Duration",
        unit=1e-9,
        tick=0.0,
        columns={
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
    "caddy": JsonLogKeys(
        "Caddy",
        evidence=("logger", "request.uri", "status"),
        duration="duration",
        unit=1.0,
        tick=0.0,
        columns={
            "end": ("ts",),
            "url": ("request.uri",),
            "method": ("request.method",),
            "host": ("request.host",),
            "status": ("status",),
        },
    ),
    "envoy": JsonLogKeys(
        "Envoy",
        evidence=("response_code", "response_flags"),
        duration="duration",
        unit=1e-3,
        tick=1e-3,
        columns={
            "start": ("start_time", "timestamp"),
            "url": ("path",),
            "method": ("method",),
            "host": ("authority",),
            "status": ("response_code",),
            "ending": ("response_flags",),
            "grpc_status": ("grpc_status", "grpc_status_number"),
        },
    ),
    "nginx": JsonLogKeys(
        "nginx",
        evidence=(),
        duration="request_time",
        unit=1.0,
        tick=1e-3,
        columns={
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
