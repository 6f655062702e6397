"""The statistics that can be asked for by name."""

from __future__ import annotations

import re

STATISTICS = ("mean", "p50", "p95", "p99", "throughput", "error_rate")
"""Those that every report gives."""
_ALIASES = {"avg": "mean", "average": "mean", "med": "median", "errors": "error_rate", "error rate": "error_rate"}


def canonical(text: str) -> str:
    """Our spelling of a statistic, such as "mean" for "avg" and "p95" for k6's "p(95)"."""
    return _ALIASES.get(text.lower(), re.sub(r"^p\(\s*([\d.]+)\s*\)$", r"p\1", text.lower()))


def quantile_of(statistic: str) -> float | None:
    """0.95 for "p95", and None for a statistic that is no quantile."""
    match = re.fullmatch(r"p(\d{1,2}(?:\.\d+)?)", "p50" if statistic == "median" else statistic)
    return float(match[1]) / 100 or None if match else None
