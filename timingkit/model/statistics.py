"""The statistics that can be asked for by name."""

from __future__ import annotations

import re
from typing import Any

from timingkit.model.errors import InputError

USUAL_PERCENTILES = ("p50", "p95", "p99")
STATISTICS = ("mean", *USUAL_PERCENTILES, "throughput", "error_rate")
"""Those that every report gives."""
ORDERS = ("name", "count", "total", "failed", "throughput", "mean", "fastest")
"""What a report can be sorted by, besides a percentile."""
_ALIASES = {"avg": "mean", "average": "mean", "med": "median", "errors": "error_rate", "error rate": "error_rate"}


def canonical(text: str) -> str:
    """Our spelling of a statistic, such as "mean" for "avg" and "p95" for k6's "p(95)"."""
    return _ALIASES.get(text.lower(), re.sub(r"^p\(\s*([\d.]+)\s*\)$", r"p\1", text.lower()))


def quantile_of(statistic: str) -> float | None:
    """0.95 for "p95", and None for a statistic that is no quantile."""
    match = re.fullmatch(r"p(\d{1,2}(?:\.\d+)?)", "p50" if statistic == "median" else statistic)
    return float(match[1]) / 100 or None if match else None


def checked_order(order: Any) -> str | None:
    if order is None:
        return None
    name = canonical(order) if isinstance(order, str) else ""
    name = {"error_rate": "failed"}.get(name, name)
    if name not in ORDERS and not quantile_of(name):
        raise InputError(f"A report cannot be sorted by {order!r}. Use {', '.join(ORDERS)}, or such as p95.")
    return name


def checked_percentiles(given: Any) -> tuple[str, ...]:
    """Names in rising order, from such as [50, 99.9], ["p90"] or "50,p99.9"."""
    if given is None:
        return ()
    items = given.split(",") if isinstance(given, str) else list(given) if hasattr(given, "__iter__") else [given]
    names = [canonical(str(each).strip()) for each in items]
    quantiles = [quantile_of(name) or quantile_of(f"p{name}") or 0.0 for name in names]
    # A bare number below 1 is more likely a share than one of the fastest few.
    if not (quantiles and all(quantiles)) or any(name.startswith("0") for name in names):
        raise InputError(
            f"{given!r} is not a list of percentiles. Give numbers from 1 to below 100, such as 50,90,99.9."
        )
    return tuple(f"p{100 * q:.10g}" for q in sorted(set(quantiles)))
