"""The demo's target: a small shop with one database connection, a cache that starts cold, and a flaky payment step.

It prints its port, and serves until its standard input closes.
"""

from __future__ import annotations

import contextlib
import itertools
import random
import sys
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

_database = threading.Lock()
_views = itertools.count()
_COLD_VIEWS = 200  # The cache warms up evenly over this many views of products.
_COLD_DELAY_SECONDS = 0.04
_PAYMENT_FAILURE_SHARE = 0.005


def _query(mean_seconds: float) -> None:
    with _database:
        time.sleep(random.expovariate(1 / mean_seconds))


class _ShopHandler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self) -> None:
        status = 200
        if self.path.startswith("/products/"):
            _query(mean_seconds=0.001)
            coldness = max(0.0, 1 - next(_views) / _COLD_VIEWS)
            time.sleep(_COLD_DELAY_SECONDS * coldness)
        elif self.path == "/stock":
            _query(mean_seconds=0.0015)
        elif self.path == "/checkout":
            _query(mean_seconds=0.002)
            time.sleep(random.uniform(0.004, 0.008))
            if random.random() < _PAYMENT_FAILURE_SHARE:
                status = 503
        else:  # A search has a long tail, and needs no database.
            time.sleep(random.lognormvariate(-4, 0.8))
        self.send_response(status)
        self.send_header("Content-Length", "0")
        self.end_headers()

    def log_message(self, format: str, *arguments: object) -> None:
        pass


class _ShopServer(ThreadingHTTPServer):
    request_queue_size = 64


if __name__ == "__main__":
    server = _ShopServer(("127.0.0.1", 0), _ShopHandler)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    print(server.server_port, flush=True)
    with contextlib.suppress(KeyboardInterrupt):
        sys.stdin.read()
