"""JMeter results (.jtl), as CSV or XML."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.events.batch import Batch
from timingkit.events.table import concatenated
from timingkit.findings import catalogue
from timingkit.model.labels import ERROR, STATUS
from timingkit.readers import values
from timingkit.readers.document import MAX_VALUES, MAX_VALUES_AT_ONCE
from timingkit.readers.formats.jmeter_xml import Samples, is_transaction
from timingkit.readers.layout import Layout
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, counts_of, each_label, reworded
from timingkit.readers.times import times

NAMES = ("jmeter",)
_DEFAULT_COLUMNS = (
    "timeStamp",
    "elapsed",
    "label",
    "responseCode",
    "responseMessage",
    "threadName",
    "dataType",
    "success",
)
_OWN_COLUMNS = ("responseCode", "responseMessage", "threadName", "dataType", "allThreads", "grpThreads", "IdleTime")
_IN_MILLISECONDS = ("elapsed", "Latency", "Connect", "IdleTime")
_NO_RESPONSE = "Non HTTP response code: "
_ROWS_REMEMBERED = 2000  # a piece may begin among the sub-results of a sampler in the one before


def claims(file: Opened) -> bool:
    if file.shape == "xml":
        return True
    if (table := file.peek()) is None or not (rows := _with_headings(table)).has("elapsed"):
        return False
    # A plain table may have columns named elapsed and label too, in any unit.
    evidence = sum(map(rows.has, _OWN_COLUMNS)) + ("timeStamp" in rows.header) * (1 + rows.has("label"))
    evidence += rows.has("timeStamp", "label", "success", "responseCode")
    fractions = [re.search(r"\.(?!0$)(\d{1,2}|\d{4,})$|^0\.\d\d", cell) for cell in rows.glance(rows.named("elapsed"))]
    return evidence >= 2 and 2 * sum(map(bool, fractions)) <= len(fractions)


def batches(file: Opened) -> Iterator[Batch]:
    for rows in Samples(file.document).tables() if file.shape == "xml" else map(_with_headings, file.tables()):
        yield _read(rows)


def _with_headings(rows: Rows) -> Rows:
    first = rows.sample[0] if rows.sample else ()
    is_bare = rows.header[0] == "1" and len(first) >= 8 and first[7].lower() in ("true", "false")
    return rows.with_header(_DEFAULT_COLUMNS) if is_bare and first[1][:1].isdigit() else rows


def _read(rows: Rows) -> Batch:
    document = rows.document
    find = rows.find
    chosen = document.hints.duration and rows.named(document.hints.duration)
    success, code, message, samples, errors = map(
        find, ("success", "responseCode", "responseMessage", "SampleCount", "ErrorCount")
    )
    layout = Layout(
        "JMeter",
        chosen if chosen and chosen in map(find, _IN_MILLISECONDS) else rows.named("elapsed"),
        1e-3,
        tick=1e-3,
        is_whole=True,
        stamp=find("timeStamp"),
        time_unit=1e-3,
        name=find("label"),
        outcomes=tuple(filter(None, [success or code])),
        status=code and "(status)",
        error=code and "(exception)",
        user=find("threadName"),
        machine=find("Hostname"),
        labels={"engine": host} if (host := find("Hostname")) else {},
    ).select(
        rows, code, message, samples, errors, find("label"), find("threadName"), find("timeStamp"), find("elapsed")
    )
    if not (success or document.hints.ok):
        document.note(catalogue.NO_SUCCESS_COLUMN)
    if len(rows):
        _leave_out_nested(rows, message)
    if code:
        codes = rows.text(code)
        rows.add("(status)", reworded(codes, lambda text: "" if text.startswith(_NO_RESPONSE) else text))
        rows.add("(exception)", reworded(codes, lambda text: text.partition(_NO_RESPONSE)[2].rpartition(".")[2]))
    batch = layout.events(rows)
    return _unbatched(batch, rows, samples, errors) if samples and len(rows) else batch


def _leave_out_nested(rows: Rows, message: str | None) -> None:
    transactions = each_label(rows.text(message), is_transaction) if message else np.zeros(len(rows), bool)
    nested = np.zeros(len(rows), bool) if rows.layout == "xml" else _sub_results(rows, transactions)
    has_only_transactions = rows.document.settled("only transactions", lambda: bool((transactions | nested).all()))
    left_out = nested if has_only_transactions else transactions | nested
    rows.document.notes.tally(catalogue.NESTED_ROWS, int(left_out.sum()))
    rows.keep(~left_out)


def _sub_results(rows: Rows, transactions: NDArray[np.bool_]) -> NDArray[np.bool_]:
    label, thread, stamp = map(rows.find, ("label", "threadName", "timeStamp"))
    decisions = rows.document.notes.decisions
    names = rows.text(label) if label else None
    if names is None or not ("earlier samples" in decisions or any(each.endswith("-0") for each in names.categories)):
        return np.zeros(len(rows), bool)
    stamps = times(rows, stamp, 1e-3) if stamp else None
    own = pd.DataFrame(
        {
            "name": names,
            "thread": rows.text(thread) if thread else pd.Categorical([""] * len(rows)),
            "is_transaction": transactions,
            "start": stamps.seconds if stamps else -np.inf,
            "length": np.maximum(
                values.numbers(rows, rows.named("elapsed"), True) / 1000, stamps.tick if stamps else 0
            ),
        }
    )
    samples = concatenated([decisions.get("earlier samples", own[:0]), own])
    decisions["earlier samples"] = own[-_ROWS_REMEMBERED:]
    return _follow_their_sampler(samples, bool(stamps))[-len(rows) :]


def _follow_their_sampler(samples: pd.DataFrame, has_stamps: bool) -> NDArray[np.bool_]:
    """Rows named label-0, label-1 and so on that follow, in one thread, a sampler whose time includes theirs."""
    labels = list(samples["name"].cat.categories)
    nested = np.zeros(len(samples), bool)
    number = {label: code for code, label in enumerate(labels)}
    first_child = np.array([number.get(f"{label}-0", -1) for label in labels])
    order = np.argsort(samples["thread"].cat.codes.to_numpy(), kind="stable")
    codes = samples["name"].cat.codes.to_numpy()[order]
    is_parent = (first_child[codes[:-1]] == codes[1:]) & ~samples["is_transaction"].to_numpy(bool)[order[:-1]]
    if has_stamps:  # a sampler that is merely named so starts after the other has ended
        is_parent &= np.diff(samples["start"].to_numpy()[order]) < samples["length"].to_numpy()[order[:-1]] - 1e-4
    in_order = [labels[code] for code in codes.tolist()]
    end = 0
    for parent in np.flatnonzero(is_parent).tolist():
        if parent < end:
            continue
        prefix = f"{in_order[parent]}-"
        end = parent + 1
        previous = -1
        while end < len(in_order) and in_order[end].startswith(prefix):
            index, _, deeper = in_order[end][len(prefix) :].partition("-")
            if not re.fullmatch("[0-9]{1,9}", index) or int(index) < previous + (not deeper):
                break
            previous = int(index)
            end = end + 1
        nested[order[parent + 1 : end]] = True
    return nested


def _unbatched(batch: Batch, rows: Rows, samples: str, errors: str | None) -> Batch:
    """In statistical mode a row holds the sum of several samples. Each becomes an event of their mean duration."""
    table, facts = batch
    document = rows.document
    counts = np.clip(np.nan_to_num(values.numbers(rows, samples, whole=True), nan=1), 1, MAX_VALUES).astype(np.int64)
    counts[table["duration"].isna().to_numpy()] = 1  # a failure, whose other samples have no times either
    if counts.max() == 1:
        return batch
    if counts.sum() > 5 * MAX_VALUES_AT_ONCE:
        document.refuse(f"has rows that stand for more than the limit of {5 * MAX_VALUES_AT_ONCE:,} samples. Split it.")
    document.note(catalogue.BATCH_TOTALS, heading=samples, option="Use JMeter's Standard or Batch mode.")
    row = np.repeat(np.arange(len(table)), counts)
    place = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
    duration = (table["duration"].to_numpy() / counts)[row]
    is_single = counts[row] == 1
    averaged = tuple(counts_of(pd.Categorical(table["name"][counts > 1])))
    # The threads' own cycles are lost, and a mean is not on the clock's ticks.
    events = table.drop(columns="tick", errors="ignore").take(row).reset_index(drop=True)
    events = events.assign(
        duration=duration, start=events["start"] + place * duration, user=events["user"].where(is_single)
    )
    if errors and not document.hints.ok:
        failures = np.nan_to_num(values.numbers(rows, errors, whole=True))
        events["ok"] = (place >= failures[row]) & ~np.isnan(duration)
        events = events.assign(**{each: events[each].where(is_single) for each in (STATUS, ERROR) if each in events})
    return Batch(events, dataclasses.replace(facts, averaged=averaged))
