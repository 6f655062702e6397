"""The options that `tk.instrument` and the middlewares share."""

from __future__ import annotations

import logging
from collections.abc import Callable
from typing import Any

from timingkit.api.collector import Collector, default_collector, recorder_of
from timingkit.model.errors import InputError

FIRST_FAILING_STATUS = 400  # HTTP's client errors begin here, and its server errors follow
_default_recorder = recorder_of(default_collector())


class RecordingRules:
    """Says where calls are recorded, what they are named, and which statuses are failures."""

    def __init__(
        self,
        collector: Collector | None,
        name: str | Callable[[str, str], str] | None,
        failed: Callable[[int], bool] | None,
    ) -> None:
        if not isinstance(collector, Collector | None):
            raise InputError(f"collector must be a tk.Collector, but is {collector!r}.")
        if not (name is None or callable(name) or (isinstance(name, str) and name)):
            raise InputError(f"name must be text, or a function of the method and the URL, but is {name!r}.")
        if not (failed is None or callable(failed)):
            raise InputError(f"failed must be a function of the status, but is {failed!r}.")
        self.chosen_recorder = recorder_of(collector) if collector else None
        """Without one, a client's call goes to the recorder of the user or the request that makes it."""
        self.recorder = self.chosen_recorder or _default_recorder
        self.name = name
        self.failed = failed
        self._has_warned = False

    def given_name(self, method: str, url: str) -> str | None:
        name = self._apply(self.name, method, url) if callable(self.name) else self.name
        return str(name) if name else None

    def is_failure(self, status: int) -> bool:
        verdict = self._apply(self.failed, status) if self.failed else None
        if verdict is None:
            return status >= FIRST_FAILING_STATUS
        return bool(verdict)

    def _apply(self, rule: Callable[..., Any], *arguments: Any) -> Any:
        """Return None if the rule raises, since a faulty rule must not break the request."""
        try:
            return rule(*arguments)
        except Exception:
            if not self._has_warned:
                self._has_warned = True
                logging.getLogger("timingkit").exception(
                    "A name or failure rule raised an error, so the default is used."
                )
            return None
