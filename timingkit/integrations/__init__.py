"""Makes clients, servers and executors record. Each is one module, imported only when it is used."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TypeVar

from timingkit.api.collector import Collector
from timingkit.integrations._exchanges import Rules
from timingkit.model.errors import InputError

__all__ = ["instrument"]
_Client = TypeVar("_Client")
_MODULES = {
    ("requests", "Session"): "_requests",
    ("httpx", "Client"): "_httpx",
    ("httpx", "AsyncClient"): "_httpx",
    ("aiohttp", "ClientSession"): "_aiohttp",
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
    kinds = [(kind.__module__.partition(".")[0], kind.__name__) for kind in type(client).__mro__]
    module = next((_MODULES[kind] for kind in kinds if kind in _MODULES), None)
    if module is None:
        raise InputError(
            f"tk.instrument cannot wrap {client!r}. Pass a requests.Session(), httpx.Client(), httpx.AsyncClient(), "
            "aiohttp.ClientSession() or ThreadPoolExecutor(). For anything else, use tk.timed."
        )
    options = Rules(collector, name, failed)
    rules = vars(client).get("_timingkit")
    if rules is None:
        importlib.import_module(f"{__name__}.{module}").attach(client, options)
        vars(client)["_timingkit"] = options
    else:
        vars(rules).update(vars(options))
    return client
