"""Records the jobs of a ThreadPoolExecutor as those of a station, so that waiting is told from service."""

from __future__ import annotations

import re
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

from timingkit.integrations._http.rules import RecordingRules
from timingkit.recording.stations import Station


def attach(executor: Any, rules: RecordingRules) -> None:
    original_submit = executor.submit
    # An executor with no name is numbered as it is made, and that number would differ between runs.
    default_name = re.sub(r"^(ThreadPoolExecutor)-\d+$", r"\1", executor._thread_name_prefix)

    def submit(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        name = rules.name if isinstance(rules.name, str) else default_name
        job = Station(rules.recorder, name).arrive()

        def serve() -> Any:
            with job:
                return function(*args, **kwargs)

        future: Future[Any] = original_submit(serve)
        future.add_done_callback(lambda _: job.finish(ok=False))  # takes effect only if it was cancelled unserved
        return future

    executor.submit = submit
