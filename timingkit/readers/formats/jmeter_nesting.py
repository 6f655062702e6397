"""Leaves out JMeter's rows whose time is in other rows too: transactions, and the sub-results of samplers."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.events.table import concatenated
from timingkit.findings import catalogue
from timingkit.model.units import UNIT_SECONDS
from timingkit.readers import values
from timingkit.readers.categoricals import each_label
from timingkit.readers.rows import Rows
from timingkit.readers.times import timestamps

_ROWS_REMEMBERED = 2000  # A piece may begin among the sub-results of a sampler in the one before.
_FLOAT_ERROR = 1e-4  # seconds: well under JMeter's millisecond


def is_transaction(message: str) -> bool:
    return message.lower().startswith("number of samples in transaction")


class NestedRowFilter:
    """Takes a file's pieces in order."""

    def __init__(self) -> None:
        self._has_only_transactions: bool | None = None
        self._earlier_samples: pd.DataFrame | None = None

    def apply(self, rows: Rows) -> None:
        """A file that has nothing but transactions keeps them."""
        message = rows.find("responseMessage")
        transactions = each_label(rows.text(message), is_transaction) if message else np.zeros(len(rows), bool)
        sub_results = self._sub_results(rows, transactions)
        if self._has_only_transactions is None:
            self._has_only_transactions = bool((transactions | sub_results).all())
        left_out = sub_results if self._has_only_transactions else transactions | sub_results
        rows.document.tally(catalogue.NESTED_ROWS, int(left_out.sum()))
        rows.keep(~left_out)

    def _sub_results(self, rows: Rows, transactions: NDArray[np.bool_]) -> NDArray[np.bool_]:
        label = rows.find("label")
        if not label or rows.syntax == "xml":  # XML shows its nesting, so its sub-results were never collected.
            return np.zeros(len(rows), bool)
        names = rows.text(label)
        if self._earlier_samples is None and not any(name.endswith("-0") for name in names.categories):
            return np.zeros(len(rows), bool)
        own = _samples_of(rows, names, transactions)
        earlier = own[:0] if self._earlier_samples is None else self._earlier_samples
        self._earlier_samples = own[-_ROWS_REMEMBERED:]
        nested = _follow_their_sampler(concatenated([earlier, own]), has_stamps=rows.has("timeStamp"))
        return nested[len(earlier) :]


def _samples_of(rows: Rows, names: pd.Categorical, transactions: NDArray[np.bool_]) -> pd.DataFrame:
    thread = rows.find("threadName")
    stamp = rows.find("timeStamp")
    stamps = timestamps(rows, stamp, UNIT_SECONDS["ms"]) if stamp else None
    elapsed = values.numbers(rows, rows.named("elapsed"), whole=True) / 1000
    return pd.DataFrame(
        {
            "name": names,
            "thread": rows.text(thread) if thread else pd.Categorical([""] * len(rows)),
            "is_transaction": transactions,
            "start": stamps.seconds if stamps else -np.inf,
            "length": np.maximum(elapsed, stamps.tick if stamps else 0),
        }
    )


def _follow_their_sampler(samples: pd.DataFrame, has_stamps: bool) -> NDArray[np.bool_]:
    """Finds rows named label-0, label-1 and so on that follow, in one thread, a sampler whose time includes theirs."""
    labels = list(samples["name"].cat.categories)
    code_of = {label: code for code, label in enumerate(labels)}
    first_child = np.array([code_of.get(f"{label}-0", -1) for label in labels])
    by_thread = np.argsort(samples["thread"].cat.codes.to_numpy(), kind="stable")
    codes = samples["name"].cat.codes.to_numpy()[by_thread]
    is_parent = first_child[codes[:-1]] == codes[1:]
    is_parent &= ~samples["is_transaction"].to_numpy(bool)[by_thread[:-1]]
    if has_stamps:  # A sampler that is merely named so starts after the other has ended.
        until_next = np.diff(samples["start"].to_numpy()[by_thread])
        is_parent &= until_next < samples["length"].to_numpy()[by_thread[:-1]] - _FLOAT_ERROR
    names = [labels[code] for code in codes.tolist()]
    nested = np.zeros(len(samples), bool)
    end = 0
    for parent in np.flatnonzero(is_parent).tolist():
        if parent < end:
            continue
        prefix = f"{names[parent]}-"
        end = parent + 1
        previous = -1
        while end < len(names) and names[end].startswith(prefix):
            index, _, deeper = names[end][len(prefix) :].partition("-")
            lowest = previous if deeper else previous + 1  # label-0-0 may follow label-0.
            if not re.fullmatch("[0-9]{1,9}", index) or int(index) < lowest:
                break
            previous = int(index)
            end += 1
        nested[by_thread[parent + 1 : end]] = True
    return nested
