"""A real HTTP server on loopback, with a path for each way in which a response can go."""

import contextlib
import gzip
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

PAUSE = 0.15


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append((self.command, self.path, dict(self.headers), body))
        path = self.path.partition("?")[0]
        with self.server.running:  # a test holds this to freeze the server
            pass
        if path == "/slow":
            time.sleep(PAUSE)
        if path.startswith("/gzip"):
            return self.send_compressed(path)
        self.send_response(int(path[-3:]) if path.startswith("/status/") else 302 if path == "/redirect" else 200)
        self.send_header("Location", "/slow")
        self.send_header("Content-Length", "4")
        self.end_headers()
        self.wfile.write(b"ab")
        if path in ("/stream", "/broken"):
            time.sleep(PAUSE)
        if path == "/broken":
            self.close_connection = True
        else:
            self.wfile.write(b"cd")

    def send_compressed(self, path):
        body = gzip.compress(b"abcd")
        body = body[:10] + b"\xff" * 14 if path.endswith("bad") else body
        self.send_response(200)
        self.send_header("Content-Encoding", "gzip")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[:10])
        time.sleep(PAUSE / 5)
        self.wfile.write(body[10:])

    do_POST = do_PUT = do_GET

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 512

    def handle_error(self, request, address):
        """Clients hang up on purpose."""


@contextlib.contextmanager
def running():
    with Server(("127.0.0.1", 0), Handler) as server:
        server.url, server.seen, server.running = f"http://127.0.0.1:{server.server_port}", [], threading.Lock()
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()
