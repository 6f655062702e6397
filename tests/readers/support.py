"""Files as tools write them."""

import json
import struct

T = 1_700_000_000
_ISO = "2023-11-14T22:13:20.000Z"
_COMMON = '::1 - - [14/Nov/2023:22:13:20 +0000] "GET /a/7?k=v HTTP/1.1" {status} 9 "-" "x (y, z)"'
LOGS = {
    "nginx": _COMMON + " 0.0{ms}",
    "gunicorn": _COMMON + " 0.0{ms}000",
    "traefik": _COMMON + ' 1 "web@docker" "http://10.0.0.5:80" {ms}ms',
    "uwsgi": "[pid: 1|app: 0|req: 1/1] ::1 () {{3 vars in 6 bytes}} [Tue Nov 14 22:13:20 2023] GET /a/7 => generated 4 "
    "bytes in {ms} msecs (HTTP/1.1 {status}) 2 headers in 7 bytes (1 switches on core 0)",
    "haproxy": "::1:50 [14/Nov/2023:22:13:20.000] web~ app/one 0/0/1/8/{ms} {status} 6 - - ---- 1/1/0/0/0 0/0 {{h}} "
    '"GET https://h/a/7 HTTP/2.0"',
    "envoy": f'[{_ISO}] "GET /a/7 HTTP/2" {{status}} - 154 0 {{ms}} 8 "-" "x" "id" "h" "10.0.0.5:80"',
    "istio": f'[{_ISO}] "GET /a/7 HTTP/1.1" {{status}} - via_upstream - "-" 0 135 {{ms}} - "-" "x" "id" "h:80" "-" '
    "outbound|80||h 1 2 3 - default",
    "alb": f"h2 {_ISO} app/a/1 ::1:50 10.0.0.5:80 0.001 0.0{{less:02}} 0.000 {{status}} - 3 6 "
    '"GET https://h:443/a/7 HTTP/2.0"',
    "traefik JSON": lambda ms, status: (
        {"Duration": ms * 10**6, "DownstreamStatus": status, "StartUTC": _ISO}
        | {"RequestMethod": "GET", "RequestPath": "/a/7"}
    ),
    "caddy": lambda ms, status: (
        {"ts": T, "logger": "http.log.access", "duration": ms / 1000, "status": status}
        | {"request": {"method": "GET", "host": "h", "uri": "/a/7"}}
    ),
    "envoy JSON": lambda ms, status: (
        {"start_time": _ISO, "duration": ms, "response_code": status}
        | {"response_flags": "-", "method": "GET", "path": "/a/7"}
    ),
}


def lines_of(server):
    """A success of 10 ms, and a failure of 30."""
    shape = LOGS[server]
    return [
        (json.dumps(shape(ms, status)) if callable(shape) else shape.format(ms=ms, less=ms - 1, status=status)) + "\n"
        for ms, status in ((10, 200), (30, 502))
    ]


def _ints(*values):
    return struct.pack(f">{len(values)}i", *values)


def _string(text):
    data = text.encode("latin-1" if text.isascii() else "utf-16-le")
    return _ints(len(data)) + (data + bytes([not text.isascii()]) if text else b"")


def gatling_log():
    """Every kind of record: two requests as in `lines_of`, an error, and a message that nothing waited for."""
    run = b"\0" + _string("3.14.3") + _string("Sim") + struct.pack(">q", T * 1000) + _string("")
    run += _ints(1) + _string("buyers") + _ints(1, 3) + b"\0\1\2"
    first = (
        b"\1" + _ints(1, 1) + _string("shop") + _ints(2) + _string("щи") + _ints(0, 10) + b"\1" + _ints(3) + _string("")
    )
    second = b"\1" + _ints(1, -1, -2, 20, 50) + b"\0" + _ints(4) + _string("found 503")
    unmatched = b"\1" + _ints(0, -2, 5) + struct.pack(">I", -T * 1000 % 2**32) + b"\1" + _ints(-3)
    user, group = b"\2" + _ints(0) + b"\1" + _ints(0), b"\3" + _ints(1, -1, 0, 50, 40) + b"\0"
    return run + user + first + second + unmatched + b"\4" + _ints(5) + _string("no attribute") + _ints(9) + group
