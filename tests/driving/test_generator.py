"""Whose time is it: the load generator's, or the server's."""

import asyncio
import math
import time

import httpx
import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st

import timingkit as tk
from benchmarks import known_server
from tests.support import codes, spin
from timingkit.integrations import asgi, wsgi
from timingkit.integrations._http.server_timing import seconds_in


@pytest.fixture(scope="module")
def url():
    with known_server.running(0.0001) as address:
        yield address


def test_fifty_httpx_users_are_their_own_bottleneck(url):
    client = tk.instrument(httpx.AsyncClient())

    async def fetch():
        await client.get(url)

    report = tk.load.run(fetch, users=50, duration=2.5)
    assert report["GET /"].outside_time.value > 10 * report["GET /"].server_time.value
    with pytest.raises(AssertionError, match="load generator was the bottleneck"):
        report.require("p95 < 100s")


def test_ones_own_tasks_are_watched_too_and_a_light_load_is_not_blamed():
    async def users(work):
        async def one():
            with collector.user() as user:
                while time.monotonic() < end:
                    with user.request("a"):
                        await asyncio.sleep(0.02)
                        spin(work)

        collector = tk.Collector()
        end = time.monotonic() + 1.2
        await asyncio.gather(*(one() for _ in range(20)))
        return "generator_saturated" in codes(collector.report())

    assert asyncio.run(users(0.005))
    assert not asyncio.run(users(0))


def test_one_user_that_computes_has_nobody_to_wait_for():
    assert "generator_saturated" not in codes(tk.load.run(lambda: spin(0.002), duration=0.8))


def test_the_generators_limit_is_never_given_as_the_capacity():
    async def action():
        await asyncio.sleep(0.02)
        spin(0.005)

    result = tk.load.capacity(action, require="p50 < 150ms", max_time=12)
    assert result.users.high == math.inf
    assert result.users.reliable is False
    assert "generator_saturated" in codes(result)


@pytest.mark.parametrize("is_on", [False, True])
def test_the_middleware_tells_its_time_only_when_asked(is_on):
    options = {"collector": tk.Collector()} | ({"server_timing": True} if is_on else {})

    def plain(environ, start):
        time.sleep(0.02)
        start("200 OK", [])
        return [b""]

    async def awaiting(scope, receive, send):
        await asyncio.sleep(0.02)
        await send({"type": "http.response.start", "status": 200})
        await send({"type": "http.response.body"})

    collector = tk.Collector()
    first = httpx.Client(transport=httpx.WSGITransport(wsgi.TimingMiddleware(plain, **options)))
    second = httpx.AsyncClient(transport=httpx.ASGITransport(asgi.TimingMiddleware(awaiting, **options)))
    tk.instrument(first, collector=collector).get("http://app/")
    asyncio.run(tk.instrument(second, collector=collector).get("http://app/"))
    operation = collector.report()["GET /"]
    if is_on:
        assert 0.019 < operation.server_time.value == pytest.approx(operation.mean.value - operation.outside_time.value)
        assert "In the server " in str(collector.report())
    else:
        assert operation.server_time is operation.outside_time is None


def test_a_users_request_adds_up_its_calls_server_times(url):
    collector = tk.Collector()
    with collector.user() as user, tk.instrument(requests.Session()) as session, user.request("both"):
        told = [seconds_in(session.get(url).headers["Server-Timing"]) for _ in range(2)]
    assert collector.events()["server_time"].tolist() == [pytest.approx(sum(told), abs=1e-8)]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("db;dur=53, app;dur=47.2", 0.0472),
        ('cache;desc="Read, total;dur=9";dur=23.2, miss', 0.0232),
        ('edge;dur=900, Total ; DUR="5"', 0.005),
        ("miss, db;dur=-4, x;dur=abc", None),
    ],
)
def test_other_servers_headers(header, seconds):
    assert seconds_in(header) == (seconds and pytest.approx(seconds))


@given(st.text('dur=;,". 019total\\'))
def test_any_header_gives_a_time_or_none(header):
    assert (seconds_in(header) or 0) >= 0
