"""timingkit demo: a real load test of a real local app, and a short function on the coarse clock."""

from __future__ import annotations

import contextlib
import http.client
import random
import subprocess
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Iterator

from timingkit.api.collector import Collector
from timingkit.api.files import format_of
from timingkit.cli import console
from timingkit.model.distributions import exponential
from timingkit.model.errors import InputError, positive
from timingkit.model.routes import route_name
from timingkit.model.words import duration
from timingkit.rendering.progress import ProgressBar

_USERS = 12
_THINK = exponential(0.025)


def run(arguments: Namespace) -> None:
    format_of(arguments.output)
    seconds, collector = positive(arguments.duration, "--duration"), Collector()
    with ProgressBar() as bar:
        task = bar.add_task(f"{_USERS} users are shopping", total=1.1 * seconds)
        began = time.monotonic()
        with _shop() as port, _shoppers(collector, port):
            while (elapsed := time.monotonic() - began) < seconds:
                bar.update(task, completed=elapsed)
                time.sleep(0.1)
        bar.update(task, description="Timing a short function on the coarse clock")
        sort_prices = collector.timed("sort_prices", clock="coarse")(sorted)
        prices, calls, sorting_began = [random.random() for _ in range(3000)], 0, time.monotonic()
        while (spent := time.monotonic() - sorting_began) < 0.1 * seconds:
            sort_prices(prices)
            calls += 1
            if calls % 500 == 0:
                bar.update(task, completed=seconds + spent)
    report = collector.report()
    print(report)
    print(f"\nAs a check: by the fine clock, sort_prices took {duration(spent / max(calls, 1))} a call.", flush=True)
    report.save(arguments.output)
    console.say(f"Wrote {arguments.output}")


@contextlib.contextmanager
def _shop() -> Iterator[int]:
    command = [sys.executable, "-m", "timingkit.cli.demo_app"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout
        if not (port := process.stdout.readline()):
            raise InputError("The demo's app did not start. Check that programs may listen on 127.0.0.1.")
        yield int(port)


@contextlib.contextmanager
def _shoppers(collector: Collector, port: int) -> Iterator[None]:
    stop = threading.Event()

    def shop() -> None:
        with (
            contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=5)) as connection,
            collector.user() as user,
        ):
            while not stop.is_set():
                (path,) = random.choices(
                    [f"/products/{random.randrange(1000)}", "/checkout", "/search"], [75, 24.4, 0.6]
                )
                with (
                    contextlib.suppress(OSError, http.client.HTTPException),
                    user.request(route_name("GET", path)) as request,
                ):
                    connection.request("GET", path)
                    with connection.getresponse() as response:
                        if response.status >= 400:
                            request.fail()
                user.think(_THINK)

    threads = [threading.Thread(target=shop) for _ in range(_USERS)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()
