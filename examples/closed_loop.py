"""A closed-loop test by hand: four users, each in a thread, who wait for an answer and then think."""

import threading
import time
import urllib.request

import local_server

import timingkit as tk

url, end = local_server.start(), time.monotonic() + 2


def shop():
    with tk.user() as user:
        while time.monotonic() < end:
            with user.request("home page"), urllib.request.urlopen(url, timeout=5) as response:
                response.read()
            user.think(tk.exponential(0.02))


threads = [threading.Thread(target=shop) for _ in range(4)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
print(tk.report())
