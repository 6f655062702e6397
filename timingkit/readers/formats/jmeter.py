"""JMeter results (.jtl), as CSV or XML."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit.estimators.checks import Floats
from timingkit.model import catalogue
from timingkit.model.batch import Batch
from timingkit.readers import assembly, values
from timingkit.readers.document import Document
from timingkit.readers.opened import Opened
from timingkit.readers.rows import Rows, each_label
from timingkit.readers.times import Times, are_ends, times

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
_ATTRIBUTES = {
    "timeStamp": "ts",
    "elapsed": "t",
    "label": "lb",
    "responseMessage": "rm",
    "threadName": "tn",
    "success": "s",
}
_MAX_DEPTH = 100
_TRANSACTION = "number of samples in transaction"
_OWN_COLUMNS = ("responseCode", "responseMessage", "threadName", "allThreads", "grpThreads")


def claims(file: Opened) -> bool:
    if file.shape == "xml":
        return True
    if (table := file.peek()) is None:
        return False
    rows = _with_headings(table)
    # A plain table may have columns named elapsed and label too, in any unit.
    return rows.has("elapsed") and (any(map(rows.has, _OWN_COLUMNS)) or {"timeStamp", "label"} <= set(rows.header))


def batches(file: Opened) -> Iterator[Batch]:
    if file.shape == "xml":
        samples = _XmlSamples(file.document)
        yield _read(Rows.of_lists(file.document, samples.parse(), samples.lines, "xml"))
    else:
        yield _read(_with_headings(file.rows()))


def _with_headings(rows: Rows) -> Rows:
    first = rows.first_row
    is_bare = rows.header[0] == "1" and len(first) >= 8 and first[7].lower() in ("true", "false")
    return rows.with_header(_DEFAULT_COLUMNS) if is_bare and first[1][:1].isdigit() else rows


def _read(rows: Rows) -> Batch:
    stamp, elapsed, label, message, thread, success = (rows.find(name) for name in _ATTRIBUTES)
    assert elapsed is not None
    rows.select(elapsed, stamp, label, message, thread, success)
    rows.keep_timed(elapsed)
    duration, stamps = values.durations(rows, elapsed, 1e-3, whole=True), times(rows, stamp, 1e-3) if stamp else None
    names: Any = rows.text(label) if label else pd.Categorical(["request"] * len(rows))
    transactions = each_label(rows.text(message), _is_transaction) if message else np.zeros(len(rows), bool)
    threads = rows.text(thread) if thread else None
    nested = (
        np.zeros(len(rows), bool)
        if rows.layout == "xml"
        else _sub_results(names, threads, transactions, duration, stamps)
    )
    left_out = nested if (transactions | nested).all() else transactions | nested
    kept: Any = ~left_out if left_out.any() else slice(None)
    if left_out.any():
        rows.document.note(catalogue.NESTED_ROWS, count=left_out.sum())
    ok = values.flags(rows, success)[kept] if success else None
    users = None if threads is None else threads[kept]
    stamps = stamps and Times(stamps.seconds[kept], stamps.tick)
    ends = bool(stamps and users is not None and are_ends(stamps.seconds, duration[kept], users))
    if not success:
        rows.document.note(catalogue.NO_SUCCESS_COLUMN)
    return assembly.events(
        rows.document, "JMeter", names[kept], duration[kept], stamps, ok, stamped_at_end=ends, tick=1e-3, user=users
    )


def _is_transaction(message: str) -> bool:
    return message.lower().startswith(_TRANSACTION)


def _sub_results(
    names: Any, threads: Any, transactions: NDArray[np.bool_], duration: Floats, stamps: Times | None
) -> NDArray[np.bool_]:
    """Rows named label-0, label-1 and so on that follow, in one thread, a sampler whose time includes theirs."""
    labels, nested = list(names.categories), np.zeros(len(names), bool)
    number = {label: code for code, label in enumerate(labels)}
    first_child = np.array([number.get(f"{label}-0", -1) for label in labels])
    if (first_child < 0).all():
        return nested
    order = np.arange(len(names)) if threads is None else np.argsort(threads.codes, kind="stable")
    codes = names.codes[order]
    is_parent = (first_child[codes[:-1]] == codes[1:]) & ~transactions[order[:-1]]
    if stamps:  # a sampler that is merely named so starts after the other has ended
        is_parent &= np.diff(stamps.seconds[order]) < np.maximum(duration[order[:-1]], stamps.tick) - 1e-4
    in_order, end = [labels[code] for code in codes.tolist()], 0
    for parent in np.flatnonzero(is_parent).tolist():
        if parent < end:
            continue
        prefix, end, previous = f"{in_order[parent]}-", parent + 1, -1
        while end < len(in_order) and in_order[end].startswith(prefix):
            index, _, deeper = in_order[end][len(prefix) :].partition("-")
            if not index.isdecimal() or int(index) < previous + (not deeper):
                break
            previous, end = int(index), end + 1
        nested[order[parent + 1 : end]] = True
    return nested


class _XmlSamples:
    """Collects every sample that is not inside another sampler's."""

    def __init__(self, document: Document) -> None:
        self._document, self._parser = document, expat.ParserCreate("utf-8")
        self._columns: dict[str, list[Any]] = {name: [] for name in _ATTRIBUTES}
        self._in_sampler: list[bool] = []
        self.lines: list[int] = []

    def parse(self) -> dict[str, list[Any]]:
        parser, document = self._parser, self._document
        parser.StartElementHandler, parser.EndElementHandler = self._start, lambda _: self._in_sampler.pop()
        parser.EntityDeclHandler = lambda *_: document.refuse(
            "declares XML entities, which are never expanded. Remove them."
        )
        # JMeter writes the control characters of saved responses as references, which XML 1.0 forbids.
        data = re.sub(rb"&#(?:x0*1?[0-9a-fA-F]|0*[12]?\d|3[01]);", b" ", document.data)
        body = data.lstrip()
        self._skipped_lines = data.count(b"\n", 0, len(data) - len(body))
        try:
            parser.Parse(body, False)
        except expat.ExpatError as error:
            problem = f"the XML is damaged ({expat.ErrorString(error.code)}). Correct it, or save the results as CSV."
            document.refuse_line(error.lineno + self._skipped_lines, problem)
        if self._in_sampler:
            document.note(catalogue.CUT_XML)
        return {name: cells for name, cells in self._columns.items() if name == "elapsed" or any(cells)}

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._in_sampler and tag != "testResults":
            self._document.refuse(f"is XML, but not JMeter's: it starts with <{tag}>, not <testResults>.")
        if len(self._in_sampler) >= _MAX_DEPTH:
            self._document.refuse(
                f"is nested deeper than the limit of {_MAX_DEPTH} levels. Check that it is a results file."
            )
        inside = bool(self._in_sampler) and self._in_sampler[-1]
        if not inside and tag in ("httpSample", "sample"):
            for name, attribute in _ATTRIBUTES.items():
                self._columns[name].append(attributes.get(attribute))
            self.lines.append(self._parser.CurrentLineNumber + self._skipped_lines)
            inside = not _is_transaction(attributes.get("rm", ""))
        self._in_sampler.append(inside)
