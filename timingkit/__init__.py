"""Timing numbers with intervals that hold on correlated data, or say that they cannot.

PYTEST_DONT_REWRITE, so that pytest does not warn when this was imported before it started.
"""

from __future__ import annotations

import importlib
import sys
from typing import TYPE_CHECKING

from timingkit.api.collector import Collector, default_collector
from timingkit.model.distributions import exponential
from timingkit.model.errors import InputError
from timingkit.model.unpatched import import_safely as _import
from timingkit.model.version import VERSION as _VERSION
from timingkit.recording.clocks import Clock
from timingkit.recording.engine import disable, enable

if TYPE_CHECKING:
    from timingkit import law, load, queueing, simulate, ticks
    from timingkit.api.compare import compare
    from timingkit.api.read import read
    from timingkit.api.report import report
    from timingkit.api.results import Report
    from timingkit.api.series import mean_ci, quantile_ci
    from timingkit.api.tracing import uninstrument
    from timingkit.driving.bench.in_process import bench
    from timingkit.findings.finding import Finding
    from timingkit.integrations import instrument
    from timingkit.model.estimate import Estimate

__version__ = _VERSION
__all__ = [
    "Clock",
    "Collector",
    "Estimate",
    "Finding",
    "InputError",
    "Report",
    "bench",
    "compare",
    "default_collector",
    "disable",
    "enable",
    "exponential",
    "instrument",
    "law",
    "load",
    "mean_ci",
    "quantile_ci",
    "queueing",
    "read",
    "report",
    "simulate",
    "ticks",
    "timed",
    "uninstrument",
    "user",
]

timed = default_collector().timed
user = default_collector().user

# These load on first use, so that a program that only records never imports NumPy.
_LAZY_MODULES = ("law", "load", "queueing", "simulate", "ticks")
_LAZY_NAMES = {
    "Estimate": "model.estimate",
    "Finding": "findings.finding",
    "Report": "api.results",
    "bench": "driving.bench.in_process",
    "compare": "api.compare",
    "instrument": "integrations",
    "mean_ci": "api.series",
    "quantile_ci": "api.series",
    "read": "api.read",
    "report": "api.report",
    "uninstrument": "api.tracing",
}

if not TYPE_CHECKING:  # hidden from type checkers, so that they still catch a misspelt name

    def __getattr__(name: str) -> object:
        if name in _LAZY_MODULES:
            return importlib.import_module(f"timingkit.{name}")  # each takes care of its own imports
        if name not in _LAZY_NAMES:
            raise AttributeError(f"module 'timingkit' has no attribute {name!r}")
        globals()[name] = getattr(_import(f"timingkit.{_LAZY_NAMES[name]}"), name)
        return globals()[name]


def __dir__() -> list[str]:
    # freezegun reads every name that dir() gives, which would load pandas into each program that freezes time.
    if sys._getframe(1).f_globals.get("__name__") == "freezegun.api":
        return list(globals())
    return [*__all__, "__version__"]
