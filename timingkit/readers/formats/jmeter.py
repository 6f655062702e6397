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
    return _read(rows, has_sub_results=True)


def _read(rows: Rows, has_sub_results: bool) -> pd.DataFrame:
    stamp, elapsed, label, message, thread, success = (rows.find(name) for name in _ATTRIBUTES)
    assert elapsed is not None
    rows.select(elapsed, stamp, label, message, thread, success)
    rows.drop_missing(elapsed)
    assembly.require_rows(rows)
    duration, stamps = values.durations(rows, elapsed, 1e-3, whole=True), times(rows, stamp, 1e-3) if stamp else None
    ok = values.flags(rows, success) if success else np.ones(len(rows), bool)
    names: Any = rows.text(label) if label else pd.Categorical(["request"] * len(rows))
    transactions = each_label(rows.text(message), _is_transaction) if message else np.zeros(len(rows), bool)
    nested = _sub_results(names, transactions, duration, stamps) if has_sub_results else np.zeros(len(rows), bool)
    left_out = nested if (transactions | nested).all() else transactions | nested
    kept: Any = ~left_out if left_out.any() else slice(None)
    if left_out.any():
        text = (
            f"{count_of(int(left_out.sum()), 'row')} for transactions and sub-results would count time twice, and "
            "are left out."
        )
        rows.document.note("nested_rows", "note", text, "Each sampler's own row is counted.")
    users = rows.text(thread)[kept] if thread else None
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
    names: pd.Categorical, transactions: NDArray[np.bool_], duration: Floats, stamps: Times | None
) -> NDArray[np.bool_]:
    """Rows named label-0, label-1 and so on, straight after a sampler whose time includes theirs."""
    labels, nested = list(names.categories), np.zeros(len(names), bool)
    number = {label: code for code, label in enumerate(labels)}
    first_child = np.array([number.get(f"{label}-0", -1) for label in labels])
    parents = np.flatnonzero((first_child[names.codes[:-1]] == names.codes[1:]) & ~transactions[:-1])
    if stamps:  # a sampler that is merely named so starts after the other has ended
        parents = parents[
            stamps.seconds[parents + 1] - stamps.seconds[parents] < np.maximum(duration[parents], stamps.tick) - 1e-4
        ]
    codes = names.codes.tolist() if len(parents) else []
    for parent in parents.tolist():
        prefix, row, previous = f"{labels[codes[parent]]}-", parent + 1, -1
        while row < len(codes) and not nested[parent] and labels[codes[row]].startswith(prefix):
            index, _, deeper = labels[codes[row]][len(prefix) :].partition("-")
            if not index.isdecimal() or int(index) < previous + (not deeper):
                break
            nested[row], previous, row = True, int(index), row + 1
    return nested


def from_text(document: Document) -> pd.DataFrame | None:
    if not re.match(rb"\s*<[?!a-zA-Z]", document.data):
        return None
    samples = _XmlSamples(document)
    return _read(Rows.of_lists(document, samples.parse(), samples.lines, "xml"), has_sub_results=False)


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
