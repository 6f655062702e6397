"""concurrent.futures.ThreadPoolExecutor, as a station."""

from __future__ import annotations

import re
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from timingkit.integrations._exchanges import Rules
from timingkit.recording.stations import Station


def attach(executor: Any, rules: Rules) -> None:
    original = executor.submit
    default_name = re.sub(r"^(ThreadPoolExecutor)-\d+$", r"\1", executor._thread_name_prefix)

    def submit(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        name = rules.name if isinstance(rules.name, str) else default_name
        job = Station(rules.recorder, name).arrive()

        def serve() -> Any:
            with job:
                return function(*args, **kwargs)

        future: Future[Any] = original(serve)
        future.add_done_callback(lambda _: job.finish(ok=False))  # takes effect only if it was cancelled unserved
        return future

    executor.submit = submit
