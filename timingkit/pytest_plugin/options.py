"""The plugin's command-line options."""

from __future__ import annotations

from typing import NamedTuple

import pytest

from timingkit.api.files import format_of
from timingkit.driving.bench.plan import DEFAULT_MARGIN
from timingkit.model.errors import InputError, positive
from timingkit.model.units import parse_seconds, parse_share
from timingkit.model.unpatched import import_safely

AGAINST = "timingkit-against"
IN_A_WORKER = "timingkit-worker"
"""The names of the plugins that manage workers, and that a worker has."""


class Options(NamedTuple):
    margin: float
    max_time: float | None
    timeout: float | None

    @classmethod
    def of(cls, config: pytest.Config) -> Options:
        margin = config.getoption("--timingkit-margin")
        texts = {flag: config.getoption(flag) for flag in ("--timingkit-max-time", "--timingkit-timeout")}
        times = [None if text is None else positive(parse_seconds(text), flag) for flag, text in texts.items()]
        return cls(DEFAULT_MARGIN if margin is None else parse_share(margin), *times)


def apply(config: pytest.Config) -> None:
    """Refuse a mistake before the tests run, and not after."""
    if config.pluginmanager.has_plugin(IN_A_WORKER):
        return
    try:
        Options.of(config)
        for path in config.getoption("--timingkit-report") or ():
            format_of(path)
        if config.getoption("--timingkit-against") is not None:
            against = import_safely("timingkit.pytest_plugin.against")
            config.pluginmanager.register(against.Against(config), AGAINST)
        for flag in ("--timingkit-python", "--timingkit-timeout"):
            if config.getoption(flag) is not None and not config.pluginmanager.has_plugin(AGAINST):
                raise InputError(f"{flag} is for the workers of --timingkit-against. Add that, or leave it out.")
    except InputError as error:
        raise pytest.UsageError(f"timingkit: {error}") from None
