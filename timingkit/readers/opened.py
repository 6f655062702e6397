"""An opened file, and the views by which a format recognises it. Looking changes nothing."""

from __future__ import annotations

import functools
import re
from typing import Any, Literal

from timingkit.model.errors import InputError
from timingkit.readers import delimited, json_text, parquet
from timingkit.readers.document import Document, decoded
from timingkit.readers.headings import is_duration_heading
from timingkit.readers.rows import Rows

Shape = Literal["binary", "parquet", "json", "json lines", "xml", "text"]
_JSON = re.compile(rb'\s*(\{|\[\s*[-{\["\]]|\[\s*[\d.e+-]+\s*[,\]])')


class Opened:
    """`document` is decoded, unless the shape is binary or Parquet. `json` is a JSON document's value, or None."""

    def __init__(self, document: Document, shape: Shape, refusal: InputError | None = None) -> None:
        self.document, self.shape, self._refusal = document, shape, refusal
        self.json: Any = json_text.parse(document, document.data) if shape == "json" else None

    @classmethod
    def of_bytes(cls, document: Document) -> Opened:
        if document.data.startswith(parquet.MAGIC):
            return cls(document, "parquet")
        try:
            if document.data.startswith(b"PK\x03\x04"):
                document.refuse("is a zip archive or an Excel workbook. Unpack it, or save the sheet as CSV.")
            return cls(decoded(document), "text")
        except InputError as refusal:  # a binary format may still know it
            return cls(document, "binary", refusal)

    @classmethod
    def of_text(cls, document: Document) -> Opened:
        is_json = _JSON.match(document.data)
        if is_json and not json_text.is_lines(document):
            return cls(document, "json")
        if not re.match(rb"\s*<", document.data):
            document.check_line_lengths()
        is_xml = re.match(rb"\s*<[?!a-zA-Z]", document.data)
        return cls(document, "json lines" if is_json else "xml" if is_xml else "text")

    def rows(self) -> Rows:
        """The file as a table, for the caller alone to select from."""
        if isinstance(self._table, InputError):
            raise self._table
        return self._table.with_header(self._table.header)

    def peek(self) -> Rows | None:
        """The table by whose headings to recognise a format. Naming the duration's column overrides that."""
        return None if self.document.hints.duration or isinstance(self._table, InputError) else self.rows()

    def has(self, *headings: str) -> bool:
        return (rows := self.peek()) is not None and rows.has(*headings)

    def first_of(self, key: str | None) -> dict[str, Any]:
        """The first object in the JSON list under this key, or with None, at the top. Empty if there is none."""
        items = self.json if key is None else self.json.get(key) if isinstance(self.json, dict) else None
        return items[0] if isinstance(items, list) and items and isinstance(items[0], dict) else {}

    @functools.cached_property
    def _table(self) -> Rows | InputError:
        document, wanted = self.document, self.document.hints.duration
        try:
            if self.shape == "parquet":
                return parquet.open_rows(document)
            if self.shape == "json":
                return json_text.document_as_rows(document, self.json)
            if self.shape == "json lines":
                return json_text.as_rows(document, json_text.records(document))
            return self._refusal or delimited.open_rows(
                document, lambda text: text == wanted or is_duration_heading(text)
            )
        except InputError as refusal:  # which stands only if no format knows the file
            return refusal
