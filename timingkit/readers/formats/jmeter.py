"""JMeter results (.jtl), as CSV or XML."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from timingkit._words import count_of
from timingkit.estimators.checks import Floats
from timingkit.events.provenance import Provenance
from timingkit.readers import assembly, values
from timingkit.readers.document import Document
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


def from_rows(rows: Rows) -> pd.DataFrame | None:
    first = rows.first_row
    if rows.header[0] == "1" and len(first) >= 8 and first[7].lower() in ("true", "false") and first[1][:1].isdigit():
        rows.header[:8] = _DEFAULT_COLUMNS
    # A plain table may have columns named elapsed and label too, in any unit.
    own = sum(rows.has(name) for name in ("responseCode", "responseMessage", "threadName", "allThreads", "grpThreads"))
    if not rows.has("elapsed") or not (own or {"timeStamp", "label"} <= set(rows.header)):
        return None
    return _read(rows)


def _read(rows: Rows) -> pd.DataFrame:
    stamp, elapsed, label, message, thread, success = (rows.find(name) for name in _ATTRIBUTES)
    assert elapsed is not None
    rows.select(elapsed, stamp, label, message, thread, success)
    rows.drop_missing(elapsed)
    assembly.require_rows(rows)
    duration, stamps = values.durations(rows, elapsed, 1e-3, whole=True), times(rows, stamp, 1e-3) if stamp else None
    ok = values.flags(rows, success) if success else np.ones(len(rows), bool)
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
        text = (
            f"{count_of(int(left_out.sum()), 'row')} for transactions and sub-results would count time twice, and "
            "are left out."
        )
        rows.document.note("nested_rows", "note", text, "Each sampler's own row is counted.")
    users = None if threads is None else threads[kept]
    stamps = stamps and Times(stamps.seconds[kept], stamps.tick)
    ends = bool(stamps and users is not None and are_ends(stamps.seconds, duration[kept], users))
    if not success:
        rows.document.note(
            "hidden_failures", "warning", "it has no success column.", "Save that field to see failures."
        )
    provenance = Provenance("JMeter", stamped_at_end=ends, failures_known=bool(success))
    return assembly.events(
        rows.document, provenance, names[kept], duration[kept], stamps, tick=1e-3, ok=ok[kept], user=users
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


def from_text(document: Document) -> pd.DataFrame | None:
    if not re.match(rb"\s*<[?!a-zA-Z]", document.data):
        return None
    samples = _XmlSamples(document)
    return _read(Rows.of_lists(document, samples.parse(), samples.lines, "xml"))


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
            message = "the XML is cut off. The samples before that point are included."
            document.note("cut_off", "warning", message, "Check that the test ran to its end.")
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
