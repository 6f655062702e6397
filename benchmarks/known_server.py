"""A real HTTP server of known capacity: one worker, first come first served, with exponential service.

It keeps its own schedule, so that late timers do not slow it down. Given a mean, it prints its port.
"""

import asyncio
import contextlib
import random
import subprocess
import sys
import time


async def serve(mean):
    free_at = 0.0

    async def answer(reader, writer):
        nonlocal free_at
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError), contextlib.closing(writer):
            while await reader.readuntil(b"\r\n\r\n"):
                arrived = time.monotonic()
                free_at = done = max(free_at, arrived) + mean * random.expovariate(1)
                await asyncio.sleep(done - arrived)
                writer.write(
                    b"HTTP/1.1 200 OK\r\nServer-Timing: total;dur=%.3f\r\nContent-Length: 0\r\n\r\n"
                    % (1000 * (done - arrived))
                )

    server = await asyncio.start_server(answer, "127.0.0.1", 0, backlog=1000)
    print(server.sockets[0].getsockname()[1], flush=True)
    await asyncio.to_thread(sys.stdin.read)


@contextlib.contextmanager
def running(mean):
    with subprocess.Popen(
        [sys.executable, __file__, str(mean)], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        yield f"http://127.0.0.1:{int(process.stdout.readline())}"


if __name__ == "__main__":
    asyncio.run(serve(float(sys.argv[1])))
