"""Makes clients, servers and executors record. Each is one module, imported only when it is used."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TypeVar

from timingkit.api.collector import Collector
from timingkit.integrations._http.rules import RecordingRules
from timingkit.model.errors import InputError

__all__ = ["instrument"]
_Client = TypeVar("_Client")
# A client is known by the names of its package and class, so that no library is imported to test for it.
_MODULE_BY_CLIENT = {
    ("requests", "Session"): "_http.requests_client",
    ("httpx", "Client"): "_http.httpx_client",
    ("httpx", "AsyncClient"): "_http.httpx_client",
    ("aiohttp", "ClientSession"): "_http.aiohttp_client",
    ("concurrent", "ThreadPoolExecutor"): "_executors",
}


def instrument(
    client: _Client,
    *,
    collector: Collector | None = None,
    name: str | Callable[[str, str], str] | None = None,
    failed: Callable[[int], bool] | None = None,
) -> _Client:
    """Make a requests, httpx or aiohttp client, or a ThreadPoolExecutor, record its calls. Returns the same object.

    `name` is a fixed name, or a function of the method and the URL. `failed` is a function of the status. Calling this
    again replaces the options, and never records twice.
    """
    module = _module_for(client)
    rules = RecordingRules(collector, name, failed)
    attached_rules = vars(client).get("_timingkit")
    if attached_rules is None:
        importlib.import_module(module).attach(client, rules)
        vars(client)["_timingkit"] = rules
    else:  # the client's wrapper holds the earlier object, so that is changed in place
        vars(attached_rules).update(vars(rules))
    return client


def _module_for(client: object) -> str:
    """Return the name of the module whose `attach` wraps this client."""
    for base in type(client).__mro__:
        package = base.__module__.partition(".")[0]
        if module := _MODULE_BY_CLIENT.get((package, base.__name__)):
            return f"{__name__}.{module}"
    raise InputError(
        f"tk.instrument cannot wrap {client!r}. Pass a requests.Session(), httpx.Client(), httpx.AsyncClient(), "
        "aiohttp.ClientSession() or ThreadPoolExecutor(). For anything else, use tk.timed."
    )
