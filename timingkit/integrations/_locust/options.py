"""Adds the --timingkit options to Locust's command line, and reads them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from timingkit.model.errors import InputError
from timingkit.model.units import parse_share

if TYPE_CHECKING:
    from timingkit.estimators.series.stopping import PrecisionRule

_HELP = {
    "path": "Run folder in which to save every event",
    "report": "File for the report: .html, .json, .md, .csv or .txt",
    "precision": "Stop once the mean response time is known this well, such as 2%%. Needs --run-time",
}


def add_options(parser: Any) -> None:
    for name, help_text in _HELP.items():
        parser.add_argument(
            f"--timingkit-{name}",
            default="",
            help=help_text,
            env_var=f"LOCUST_TIMINGKIT_{name.upper()}",
            include_in_web_ui=False,
        )


def read_option(environment: Any, name: str) -> str | None:
    """An environment that a program made itself may have no options at all."""
    return getattr(environment.parsed_options, f"timingkit_{name}", None)


def new_precision_rule(environment: Any) -> PrecisionRule | None:
    """Return the rule that --timingkit-precision asks for, if it was given."""
    # These load NumPy, which a worker does without.
    from timingkit.estimators.checks import Options
    from timingkit.estimators.series.stopping import PrecisionRule

    precision = read_option(environment, "precision")
    if not precision:
        return None
    if not environment.parsed_options.run_time:
        raise InputError("--timingkit-precision needs a time limit. Add --run-time, as in --run-time 10m.")
    return PrecisionRule(parse_share(precision), Options())
