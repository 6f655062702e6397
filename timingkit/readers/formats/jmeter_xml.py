"""Lays out JMeter's XML results as the rows that its CSV would have."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from timingkit.findings import catalogue
from timingkit.readers.document import Document
from timingkit.readers.rows import Rows

_ATTRIBUTES = {
    "timeStamp": "ts",
    "elapsed": "t",
    "label": "lb",
    "responseCode": "rc",
    "responseMessage": "rm",
    "threadName": "tn",
    "success": "s",
    "Latency": "lt",
    "Connect": "ct",
    "SampleCount": "sc",
    "ErrorCount": "ec",
    "Hostname": "hn",
}
_MAX_DEPTH = 100


def is_transaction(message: str) -> bool:
    return message.lower().startswith("number of samples in transaction")


class Samples:
    """Collects every sample that is not inside another sampler's."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._parser = expat.ParserCreate("utf-8")
        self._found: list[dict[str, str]] = []
        self._in_sampler: list[bool] = []
        self._lines: list[int] = []
        self._skipped_lines = 0

    def tables(self) -> Iterator[Rows]:
        parser = self._parser
        document = self._document
        seen = {"elapsed"}
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self._in_sampler.pop()
        parser.EntityDeclHandler = lambda *_: document.refuse(
            "declares XML entities, which are never expanded. Remove them."
        )
        for piece in document.pieces(has_lines=False):
            # JMeter writes the control characters of saved responses as references, which XML 1.0 forbids.
            data = re.sub(rb"&#(?:x0*1?[0-9a-fA-F]|0*[12]?\d|3[01]);", b" ", piece.data)
            body = data.lstrip() if piece is document else data
            self._skipped_lines += data.count(b"\n", 0, len(data) - len(body))
            try:
                parser.Parse(body, False)
            except expat.ExpatError as error:
                problem = (
                    f"the XML is damaged ({expat.ErrorString(error.code)}). Correct it, or save the results as CSV."
                )
                document.refuse_at(f"line {error.lineno + self._skipped_lines}", problem)
            columns: dict[str, list[Any]] = {
                name: [each.get(key) for each in self._found] for name, key in _ATTRIBUTES.items()
            }
            seen |= {name for name, cells in columns.items() if any(cells)}
            if self._lines:
                yield Rows.of_lists(
                    document, {name: columns[name] for name in columns if name in seen}, self._lines, "xml"
                )
            self._found = []
            self._lines = []
        if self._in_sampler:
            document.note(catalogue.CUT_XML)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if not self._in_sampler and tag != "testResults":
            self._document.refuse(f"is XML, but not JMeter's: it starts with <{tag}>, not <testResults>.")
        if len(self._in_sampler) >= _MAX_DEPTH:
            self._document.refuse(
                f"is nested deeper than the limit of {_MAX_DEPTH} levels. Check that it is a results file."
            )
        inside = bool(self._in_sampler) and self._in_sampler[-1]
        if not inside and tag in ("httpSample", "sample"):
            self._found.append(attributes)
            self._lines.append(self._parser.CurrentLineNumber + self._skipped_lines)
            inside = not is_transaction(attributes.get("rm", ""))
        self._in_sampler.append(inside)
