"""Record a requests session."""

import local_server
import requests

import timingkit as tk

url = local_server.start()
with tk.instrument(requests.Session()) as session:
    for order in range(200):
        session.get(f"{url}/orders/{order}", timeout=5)
print(tk.report())
