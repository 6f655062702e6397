"""Requests a second on loopback, with and without recording, against a server that does almost nothing."""

import asyncio
import contextlib
import json
import multiprocessing
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import timingkit as tk
from benchmarks.harness import marked

_REQUESTS, _PAIRS = 100, 100
_LOCUSTFILE = """
import locust
class Visitor(locust.{}):
    @locust.task
    def visit(self):
        self.client.get("/items/7")
"""


class _Answer(asyncio.Protocol):
    def connection_made(self, transport):
        self.transport = transport

    def data_received(self, data):
        self.transport.write(b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok" * data.count(b"\r\n\r\n"))


def _serve(listener):
    async def forever():
        await (await asyncio.get_running_loop().create_server(_Answer, sock=listener)).serve_forever()

    asyncio.run(forever())


@contextlib.contextmanager
def _server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        process = multiprocessing.Process(target=_serve, args=(listener,), daemon=True)
        process.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            process.kill()


def _row(name, pairs, target):
    """`pairs` holds a bare and a recorded rate for each turn."""
    kept = statistics.median(recorded / bare for bare, recorded in pairs)
    bare = statistics.median(bare for bare, _ in pairs)
    return {
        "client": name,
        "bare, a second": f"{bare:,.0f}",
        "kept when recording": marked(f"{kept:.1%}", kept < target),
    }


async def _measure_clients(url):
    import aiohttp
    import httpx
    import requests

    async def plain(client, url):
        client.get(url)

    async def awaiting(client, url):
        await client.get(url)

    async def reading(client, url):
        async with client.get(url) as response:
            await response.read()

    async def rate(get, client):
        began = time.perf_counter()
        for number in range(_REQUESTS):
            await get(client, f"{url}/items/{number}")
        return _REQUESTS / (time.perf_counter() - began)

    rows = []
    for kind, get in (
        (requests.Session, plain),
        (httpx.Client, plain),
        (httpx.AsyncClient, awaiting),
        (aiohttp.ClientSession, reading),
    ):
        async with contextlib.AsyncExitStack() as stack:
            both = kind(), tk.instrument(kind(), collector=tk.Collector())
            for client in both:
                stack.push(client) if get is plain else stack.push_async_exit(client)
            pairs = [[await rate(get, client) for client in both] for _ in range(_PAIRS)]
        rows.append(
            _row(f"{kind.__module__.partition('.')[0]}.{kind.__name__}", pairs, 0.93 if get is reading else 0.95)
        )
    return rows


def clients():
    with _server() as url:
        return {"clients": asyncio.run(_measure_clients(url))}


def _locust_rate(url, source):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "locustfile.py").write_text(source)
        command = [
            sys.executable,
            "-m",
            "locust",
            "-H",
            url,
            "--headless",
            "-u",
            "10",
            "-r",
            "100",
            "-t",
            "4s",
            "--json",
        ]
        (entry,) = json.loads(subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout)
    return entry["num_requests"] / (entry["last_request_timestamp"] - entry["start_time"])


def locust():
    rows = []
    with _server() as url:
        for user in ("HttpUser", "FastHttpUser"):
            sources = [line + _LOCUSTFILE.format(user) for line in ("", "import timingkit.integrations.locust")]
            rows.append(_row(user, [[_locust_rate(url, source) for source in sources] for _ in range(7)], 0.9))
    return {"locust": rows}
