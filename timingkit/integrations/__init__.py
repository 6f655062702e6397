"""Makes clients, servers and executors record. Each is one module, imported only when it is used."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

from timingkit.api.collector import Collector
from timingkit.integrations._http.rules import RecordingRules
from timingkit.model.errors import InputError
from timingkit.model.unpatched import import_safely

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
    """Make a client, an executor, a module or a class record its calls. Returns the same object.

    A client is one of requests, httpx or aiohttp, and an executor is a ThreadPoolExecutor. For a client, `name` is a
    fixed name, or a function of the method and the URL, and `failed` is a function of the status.

    Of a module or a class, every function that is written in it is timed, until `tk.uninstrument`.

    Calling this again replaces the options, and never records twice.
    """
    # Whoever passes a client's own class has left out the brackets that make a client.
    if isinstance(client, ModuleType) or (isinstance(client, type) and _key_of(client) not in _MODULE_BY_CLIENT):
        if name is not None or failed is not None:
            raise InputError("name and failed are for HTTP clients. A module's functions go by their own names.")
        import_safely("timingkit.api.tracing").time_all_of(client, collector)
        return client
    module = _module_for(client)
    rules = RecordingRules(collector, name, failed)
    attached_rules = vars(client).get("_timingkit")
    if attached_rules is None:
        importlib.import_module(module).attach(client, rules)
        vars(client)["_timingkit"] = rules
    else:  # the client's wrapper holds the earlier object, so that is changed in place
        vars(attached_rules).update(vars(rules))
    return client


def _key_of(kind: type) -> tuple[str, str]:
    return kind.__module__.partition(".")[0], kind.__name__


def _module_for(client: object) -> str:
    """Return the name of the module whose `attach` wraps this client."""
    for base in type(client).__mro__:
        if module := _MODULE_BY_CLIENT.get(_key_of(base)):
            return f"{__name__}.{module}"
    raise InputError(
        f"tk.instrument cannot wrap {client!r}. Pass a requests.Session(), httpx.Client(), httpx.AsyncClient(), "
        "aiohttp.ClientSession(), ThreadPoolExecutor(), a module or a class. For anything else, use tk.timed."
    )
