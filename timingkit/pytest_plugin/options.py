"""The plugin's command-line options."""

from __future__ import annotations

from typing import NamedTuple

import pytest

from timingkit.api.files import format_of
from timingkit.driving.bench.plan import DEFAULT_MARGIN
from timingkit.model.errors import InputError, positive
from timingkit.model.units import parse_seconds, parse_share
from timingkit.model.unpatched import import_safely

AGAINST_PLUGIN = "timingkit-against"
"""The name of the plugin that manages the workers."""
WORKER_PLUGIN = "timingkit-worker"
"""The name of the plugin that pytest has only inside a worker."""


class PluginOptions(NamedTuple):
    """The times are in seconds, and are None if they were not given."""

    margin: float
    max_time: float | None
    timeout: float | None

    @classmethod
    def of(cls, config: pytest.Config) -> PluginOptions:
        max_time = _seconds_option(config, "--timingkit-max-time")
        timeout = _seconds_option(config, "--timingkit-timeout")
        margin_text = config.getoption("--timingkit-margin")
        margin = DEFAULT_MARGIN if margin_text is None else parse_share(margin_text)
        return cls(margin=margin, max_time=max_time, timeout=timeout)


def _seconds_option(config: pytest.Config, flag: str) -> float | None:
    text = config.getoption(flag)
    return None if text is None else positive(parse_seconds(text), flag)


def apply(config: pytest.Config) -> None:
    """Refuse a mistake in the options before any test runs, and register the plugin for --timingkit-against."""
    if config.pluginmanager.has_plugin(WORKER_PLUGIN):
        return
    try:
        PluginOptions.of(config)
        for path in config.getoption("--timingkit-report") or ():
            format_of(path)
        if config.getoption("--timingkit-against") is not None:
            against = import_safely("timingkit.pytest_plugin.against")
            config.pluginmanager.register(against.AgainstRevisionPlugin(config), AGAINST_PLUGIN)
        for flag in ("--timingkit-python", "--timingkit-timeout"):
            if config.getoption(flag) is not None and not config.pluginmanager.has_plugin(AGAINST_PLUGIN):
                raise InputError(f"{flag} is for the workers of --timingkit-against. Add that, or leave it out.")
    except InputError as error:
        raise pytest.UsageError(f"timingkit: {error}") from None
