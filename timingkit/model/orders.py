"""What a report can be sorted by."""

from __future__ import annotations

from typing import Any, NamedTuple

from timingkit.model.errors import InputError
from timingkit.model.statistics import ERROR_RATE, MEAN, THROUGHPUT, Statistic, statistic_named


class Order(NamedTuple):
    """`key` is a statistic, or else the name of an operation's attribute."""

    key: Statistic | str
    is_highest_first: bool = True


BY_NAME = Order("name", is_highest_first=False)
ORDERS = {
    "name": BY_NAME,
    "count": Order("count"),
    "total": Order("total"),
    "failed": Order(ERROR_RATE),
    "throughput": Order(THROUGHPUT),
    "mean": Order(MEAN),
    "fastest": Order(MEAN, is_highest_first=False),
}


def checked_order(text: Any) -> Order | None:
    if text is None:
        return None
    if statistic := statistic_named(text):
        return Order(statistic)
    if isinstance(text, str) and text.lower() in ORDERS:
        return ORDERS[text.lower()]
    raise InputError(f"A report cannot be sorted by {text!r}. Use {', '.join(ORDERS)}, or such as p95.")
