"""Runs a load test, or a search for capacity, on an event loop of its own."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import Awaitable, Callable

from timingkit.model.errors import InputError
from timingkit.recording.clocks import now

LoopResources = contextlib.AbstractAsyncContextManager[None]
"""Holds whatever must be made on the test's own event loop, such as an HTTP client."""


def run_on_new_loop(drive: Callable[[], Awaitable[None]], resources: LoopResources, awaitable_name: str) -> bool:
    """Return False if Ctrl-C ended it. `awaitable_name` is the function to suggest if a loop is already running."""

    async def drive_with_resources() -> None:
        async with resources:
            await drive()

    if asyncio._get_running_loop():
        raise InputError(
            f"An event loop is already running, as in a notebook. Use: await tk.load.{awaitable_name}(...)"
        )
    try:
        with asyncio.Runner() as runner:
            with contextlib.suppress(AttributeError):  # freezegun stops the loop's clock, and with it every sleep.
                runner.get_loop().time = now  # type: ignore[method-assign]
            runner.run(drive_with_resources())
    except KeyboardInterrupt:
        return False
    return True
