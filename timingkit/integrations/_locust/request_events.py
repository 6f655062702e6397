"""Makes an event of each request that Locust reports."""

from __future__ import annotations

import math
import re
import time
from typing import Any

import gevent

from timingkit.integrations._http.rules import FIRST_FAILING_STATUS
from timingkit.integrations._http.server_timing import seconds_in
from timingkit.integrations._locust.collector import recorder
from timingkit.integrations._locust.process import this_process
from timingkit.integrations._locust.sessions import session_watcher
from timingkit.integrations._locust.users import user_number
from timingkit.model.routes import route_name
from timingkit.recording.clocks import epoch_now

_QUERY = re.compile(r"\?[^\s=]*=")


def record_request(
    request_type: Any = "",
    name: Any = "",
    response_time: Any = None,
    exception: Any = None,
    start_time: Any = None,
    url: Any = None,
    response: Any = None,
    **_: Any,
) -> None:
    """Listens to Locust's request event. Any code may fire that, so no argument's type is taken on trust."""
    try:
        duration = float(response_time) / 1000
    except (TypeError, ValueError):
        duration = math.nan
    if not 0 <= duration < math.inf:
        if this_process.shipper:
            this_process.shipper.untimed_requests += 1
        return
    # With catch_response the event fires late, so the start is Locust's, moved onto our clock.
    our_time = epoch_now()
    age = time.time() - start_time if isinstance(start_time, float) else duration
    start = our_time - age

    name = str(name)
    is_url = name[:1] == "/" or "://" in name or _QUERY.search(name) or (isinstance(url, str) and url.endswith(name))
    if is_url and name not in session_watcher.given_names:
        operation = route_name(str(request_type), name)
    else:
        operation = f"{request_type} {name}"

    status = getattr(response, "status_code", None)
    if not (isinstance(status, int) and status > 0):  # Locust gives 0 when no response came
        status = None
    # Locust raises for a status that is an error, and that status says more than the exception does.
    error = None
    if exception and (status is None or status < FIRST_FAILING_STATUS):
        error = type(exception).__name__

    headers: Any = getattr(response, "headers", None)
    server_time = seconds_in(headers.get("Server-Timing")) if hasattr(headers, "get") else None
    detail = math.nan if server_time is None else server_time
    probe = recorder.request_probe(operation).channel.ending(status, error, server_time is not None)
    probe.emit(start, duration, not exception, detail, user_number(gevent.getcurrent()))
