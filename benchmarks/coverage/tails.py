"""Whether a tail names the fault that was planted in a real service, under concurrent load."""

import asyncio
import contextlib
import os
import random
import socket
import subprocess
import sys
import tempfile
import time

import aiohttp

import timingkit as tk
from benchmarks.harness import share
from benchmarks.shop_service import CUSTOMERS

USERS, SECONDS = 8, 2.5
CAUSES = {
    "n+1": "load_item",
    "dependency": "ask_warehouse",
    "rebuild": "rebuild_cache",
    "lock": "reserve_stock",
    "collections": "garbage collection",
}
RUNS = dict.fromkeys([*CAUSES, "n+1 dependency"], 10) | {"": 30}
ROUTE = "GET /orders/{customer}"


@contextlib.contextmanager
def service(folder):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        command = [sys.executable, "-m", "uvicorn", "benchmarks.shop_service:app", "--log-level=error"]
        variables = os.environ | {"TIMINGKIT_PATH": folder}
        with subprocess.Popen(
            [*command, f"--fd={listener.fileno()}"], pass_fds=[listener.fileno()], env=variables
        ) as server:
            try:
                yield f"http://127.0.0.1:{listener.getsockname()[1]}"
            finally:
                server.terminate()


async def load(url, faults, seconds):
    """Give the times between which the faults were in place."""
    async with aiohttp.ClientSession(url) as session:

        async def user():
            while time.time() < began + seconds:
                async with session.get(f"/orders/{random.randrange(1, CUSTOMERS)}", raise_for_status=True) as answer:
                    await answer.read()
                await asyncio.sleep(random.expovariate(500))

        await (await session.post("/faults", params={"names": faults}, raise_for_status=True)).read()
        began = time.time()
        await asyncio.gather(*(user() for _ in range(USERS)))
    return began, time.time()


def row(faults, tails):
    planted = {CAUSES[each] for each in faults.split()}
    expected_label = [("plan", "large")] if faults == "n+1" else []
    return {
        "planted": faults.replace(" ", " and ") or "nothing",
        "runs": len(tails),
        "right cause first": share([tail.causes[0].name in planted for tail in tails]) if planted else "",
        "a label claimed": share([bool(tail.labels) for tail in tails]),
        "plan=large first": share([[(x.label, x.value) for x in tail.labels[:1]] == expected_label for tail in tails])
        if expected_label
        else "",
        "bursts claimed": share([bool(tail.bursts) for tail in tails]),
    }


def study():
    with tempfile.TemporaryDirectory() as folder:
        with service(folder) as url:
            asyncio.run(load(url, "", 1.0))
            windows = {
                faults: [asyncio.run(load(url, faults, SECONDS)) for _ in range(runs)] for faults, runs in RUNS.items()
            }
        rows = []
        for faults, each in windows.items():
            reports = [tk.report(folder, since=since, until=until, names=ROUTE) for since, until in each]
            rows.append(row(faults, [report[ROUTE].tail for report in reports]))
    return {"tails": rows}
