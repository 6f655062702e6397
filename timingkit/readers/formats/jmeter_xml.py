"""Lays out JMeter's XML results as the rows that its CSV would have."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any
from xml.parsers import expat

from timingkit.findings import catalogue
from timingkit.readers.document import Document
from timingkit.readers.formats.jmeter_nesting import is_transaction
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
_MAX_DEPTH = 100  # by judgement: no results are nested deeper
# JMeter writes the control characters of saved responses as references, which XML 1.0 forbids.
_CONTROL_REFERENCE = re.compile(rb"&#(?:x0*1?[0-9a-fA-F]|0*[12]?\d|3[01]);")


class XmlResults:
    """Collects every sample that is not inside another sampler's."""

    def __init__(self, document: Document) -> None:
        self._document = document
        self._parser = expat.ParserCreate("utf-8")
        self._found: list[dict[str, str]] = []
        self._in_sampler: list[bool] = []  # This says of each open element whether it is, or is in, a sampler.
        self._lines: list[int] = []
        self._skipped_lines = 0

    def tables(self) -> Iterator[Rows]:
        """A piece has each column that it, or an earlier piece, has a value for."""
        document = self._document
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = lambda _: self._in_sampler.pop()
        self._parser.EntityDeclHandler = self._refuse_entity
        seen = {"elapsed"}
        for piece in document.pieces(has_lines=False):
            self._feed(piece.data, is_first=piece is document)
            columns = {name: [each.get(key) for each in self._found] for name, key in _ATTRIBUTES.items()}
            seen |= {name for name, cells in columns.items() if any(cells)}
            if self._lines:
                present = {name: cells for name, cells in columns.items() if name in seen}
                yield Rows.of_lists(document, present, self._lines, syntax="xml")
            self._found = []
            self._lines = []
        if self._in_sampler:
            document.note(catalogue.CUT_XML)

    def _feed(self, data: bytes, is_first: bool) -> None:
        data = _CONTROL_REFERENCE.sub(b" ", data)
        if is_first:  # Nothing may come before XML's declaration.
            body = data.lstrip()
            self._skipped_lines = data.count(b"\n", 0, len(data) - len(body))
            data = body
        try:
            self._parser.Parse(data, False)
        except expat.ExpatError as error:
            problem = f"the XML is damaged ({expat.ErrorString(error.code)}). Correct it, or save the results as CSV."
            self._document.refuse_at(f"line {error.lineno + self._skipped_lines}", problem)

    def _refuse_entity(self, *_: Any) -> None:
        self._document.refuse("declares XML entities, which are never expanded. Remove them.")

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
