import asyncio
import contextlib
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import httpx
import pytest
import requests
import urllib3

import timingkit as tk
from tests.support import free_port
from tests.support.http_app import PAUSE
from timingkit.integrations._http.server_timing import seconds_in
from timingkit.model.routes import route_name

ERRORS = (requests.RequestException, httpx.HTTPError, aiohttp.ClientError, TimeoutError)


def with_requests(prepare, url, stream, timeout):
    with prepare(requests.Session()) as session, session.get(url, stream=bool(stream), timeout=timeout) as response:
        return None if stream == "close" else response.content


def with_httpx(prepare, url, stream, timeout):
    with prepare(httpx.Client(follow_redirects=True, timeout=timeout)) as client:
        if not stream:
            return client.get(url).content
        with client.stream("GET", url) as response:
            return None if stream == "close" else response.read()


async def with_async_httpx(prepare, url, stream, timeout):
    async with prepare(httpx.AsyncClient(follow_redirects=True, timeout=timeout)) as client:
        if not stream:
            return (await client.get(url)).content
        async with client.stream("GET", url) as response:
            return None if stream == "close" else await response.aread()


async def with_aiohttp(prepare, url, stream, timeout):
    async with (
        prepare(aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(timeout))) as session,
        session.get(url) as response,
    ):
        return None if stream == "close" else await (response.content.read() if stream else response.read())


@pytest.fixture(params=[with_requests, with_httpx, with_async_httpx, with_aiohttp])
def get(request, server):
    """Fetches a path with a client that has been instrumented twice. `get.collector` has its events."""

    def fetch(path, stream=None, timeout=10, **options):
        def prepare(client):
            assert tk.instrument(tk.instrument(client), collector=fetch.collector, **options) is client
            return client

        result = request.param(prepare, path if "://" in path else server.url + path, stream, timeout)
        return asyncio.run(result) if asyncio.iscoroutine(result) else result

    fetch.collector = tk.Collector()
    return fetch


def only_event(get):
    (event,) = get.collector.events().itertuples()
    assert not get.collector._recorder.status()["in_flight"]
    return event


def test_one_event_is_named_by_route_without_secrets(get, server):
    assert get(server.url.replace("//", "//me:secret@") + "/orders/17?token=secret") == b"abcd"
    event = only_event(get)
    assert (event.name, event.kind, event.ok) == ("GET /orders/{id}", "request", True)


@pytest.mark.parametrize(("path", "stream"), [("/redirect", None), ("/stream", None), ("/stream", "read")])
def test_redirects_and_bodies_are_part_of_the_one_event(get, path, stream):
    assert get(path, stream) == b"abcd"
    event = only_event(get)
    assert (event.name, event.ok) == (f"GET {path}", True)
    assert event.duration >= PAUSE


def test_closing_a_stream_early_ends_it_without_failure(get):
    get("/stream", "close")
    assert only_event(get).ok


@pytest.mark.parametrize("stream", [None, "read"])
@pytest.mark.parametrize(
    ("path", "timeout"),
    [("/status/404", 10), ("/slow", PAUSE / 3), ("/stream", PAUSE / 3), ("/broken", 10), (None, 10)],
)
def test_errors_are_failures(get, path, timeout, stream):
    with contextlib.nullcontext() if path == "/status/404" else pytest.raises(ERRORS):
        get(path or f"http://127.0.0.1:{free_port()}/", stream, timeout)
    assert not only_event(get).ok


def test_both_rules_can_be_replaced(get):
    get("/status/404", name=lambda method, url: f"{method} mine", failed=lambda status: status >= 500)
    event = only_event(get)
    assert (event.name, event.ok) == ("GET mine", True)


def test_a_faulty_rule_does_not_break_the_request(get, caplog):
    assert get("/a", name=lambda method, url: 1 / 0) == b"abcd"
    assert only_event(get).name == "GET /a"
    assert "ZeroDivisionError" in caplog.text


def test_a_call_belongs_to_its_user_and_is_not_counted_twice(get):
    with get.collector.user() as user:
        get("/a")
        with user.request("checkout"):
            get("/status/500")
    assert get.collector.events()[["name", "ok", "user"]].to_numpy().tolist() == [
        ["GET /a", True, 0],
        ["checkout", False, 0],
    ]


@pytest.mark.parametrize(
    ("url", "name"),
    [
        ("https://u:p@h:1", "/"),
        ("/v2/users/123e4567-e89b-12d3-a456-426614174000/feed#x", "/v2/users/{id}/feed"),
        ("/blob/9fceb02d0ae598e95dc970b74767f19372d61af8.png", "/blob/{id}.png"),
        ("/cart;jsessionid=SECRET", "/cart"),
        ("/decade/facade", "/decade/facade"),
    ],
)
def test_route_templates(url, name):
    assert route_name("get", url) == f"GET {name}"


def test_an_executor_splits_waiting_from_service():
    collector, gate = tk.Collector(), threading.Event()
    with tk.instrument(ThreadPoolExecutor(1), collector=collector, name="pool") as pool:
        pool.submit(gate.wait)
        naps = [pool.submit(time.sleep, 0.02) for _ in range(3)]
        assert pool.submit(print).cancel()
        failing = pool.submit(divmod, 1, 0)
        gate.set()
    events = collector.events().sort_values("start")
    assert [nap.result() for nap in naps] == [None] * 3
    assert isinstance(failing.exception(), ZeroDivisionError)
    assert events["ok"].tolist() == [True] * 4 + [False] * 2
    assert (events["duration"] - events["service"]).iloc[3] > 0.035
    assert "Waiting" in str(collector.report())


def test_anything_else_is_refused():
    with pytest.raises(tk.InputError, match=r"requests\.Session\(\)"):
        tk.instrument(requests.Session)


@pytest.mark.parametrize("stream", [None, "read", "close"])
@pytest.mark.parametrize("path", ["/gzip", "/gzip-bad"])
def test_a_body_that_fails_to_decode_is_a_failure(get, path, stream):
    fails = path.endswith("bad") and stream != "close"
    with pytest.raises(ERRORS) if fails else contextlib.nullcontext():
        assert get(path, stream) == (None if stream == "close" else b"abcd")
    assert only_event(get).ok != fails


@pytest.mark.parametrize("stream", ["read", "close"])
@pytest.mark.parametrize("error", [TimeoutError(), aiohttp.ClientPayloadError(), urllib3.exceptions.ProtocolError()])
def test_an_error_that_the_caller_is_handling_fails_no_other_call(get, error, stream):
    try:
        raise error
    except type(error):
        get("/stream", stream)
    assert only_event(get).ok


@pytest.mark.parametrize(
    ("limits", "patience"), [({"sock_read": PAUSE / 2}, 9), ({"total": PAUSE * 0.8}, 9), ({}, 0.01)]
)
@pytest.mark.parametrize("reads_on", [False, True])
def test_an_aiohttp_body_that_times_out_fails_even_if_the_caller_catches_it(server, limits, patience, reads_on):
    async def main():
        session = tk.instrument(aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(**limits)), collector=collector)
        async with session, session.get(f"{server.url}/stream") as response:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(response.content.readexactly(4), patience)
            if reads_on and not limits:
                await response.content.read()

    collector = tk.Collector()
    with contextlib.suppress(TimeoutError):  # a busy machine may not even bring the headers in time
        asyncio.run(main())
    assert collector.events()["ok"].tolist() == [reads_on and not limits]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [("total;dur=1.5e2", 0.15), ('db;dur="2E-1"', 0.0002), ("db;dur=1e+1;desc=x", 0.01), ("total;dur=1e999", None)],
)
def test_a_servers_time_may_have_an_exponent(header, seconds):
    assert seconds_in(header) == pytest.approx(seconds)
