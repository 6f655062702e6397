"""Record an httpx client, with a rule of one's own for failures. AsyncClient works the same way."""

import httpx
import local_server

import timingkit as tk

with tk.instrument(httpx.Client(base_url=local_server.start()), failed=lambda status: status >= 500) as client:
    for order in range(200):
        client.get(f"/orders/{order}")
print(tk.report())
