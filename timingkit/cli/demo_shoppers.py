"""What the demo's users do in its shop, which runs in a process of its own."""

from __future__ import annotations

import contextlib
import functools
import random
import subprocess
import sys
from collections.abc import Iterator
from http.client import HTTPConnection
from typing import Any, NamedTuple

from timingkit.model.errors import InputError
from timingkit.recording.users import current_request

_TIMEOUT_SECONDS = 5
_PRODUCTS = 1000


class Shop(NamedTuple):
    port: int

    def connect(self) -> contextlib.closing[HTTPConnection]:
        return contextlib.closing(HTTPConnection("127.0.0.1", self.port, timeout=_TIMEOUT_SECONDS))

    def browse(self, connection: HTTPConnection) -> None:
        _get(f"/products/{random.randrange(_PRODUCTS)}", connection)

    def check_stock(self, connection: HTTPConnection) -> None:
        _get("/stock", connection)

    def actions(self) -> dict[str, Any]:
        """Return each action, with its weight, under its name."""
        return {
            "GET /products/{id}": (self.browse, 70),
            "GET /checkout": (functools.partial(_get, "/checkout"), 25),
            "GET /search": (functools.partial(_get, "/search"), 5),
        }


def _get(path: str, connection: HTTPConnection) -> None:
    connection.request("GET", path)
    with connection.getresponse() as response:
        if request := current_request.get():
            request.status = response.status
            request.ok = response.status < 400


@contextlib.contextmanager
def running_shop() -> Iterator[Shop]:
    command = [sys.executable, "-m", "timingkit.cli.demo_app"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        assert process.stdout
        port = process.stdout.readline()
        if not port:
            raise InputError("The demo's app did not start. Check that programs may listen on 127.0.0.1.")
        yield Shop(int(port))
